/* Keeps a number of queries in flight. It sends and receives in batches, so it can keep up with a
 * proxy that does. Prints: queries sent, right answers, seconds. */
#include "load.h"

#include "dnsweir/dns/dns.h"

#include <arpa/inet.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static const char usage[] =
    "Usage: load [OPTION...] ADDRESS PORT SECONDS IN_FLIGHT [FIRST NAMES [QUERIES [CLIENTS]]]\n"
    "Names are numbered, and never repeat unless it goes round NAMES of them from FIRST.\n"
    "It stops after QUERIES, and sends from CLIENTS loopback addresses in turn.\n"
    "  --nxdomain  the right answer is NXDOMAIN, and not one record\n"
    "  --tcp       ask over TCP\n"
    "  --frames INTERFACE SOURCE NEXT_HOP_MAC\n"
    "              write the packets itself, each from a new UDP port\n";

enum { TIMEOUT_MS = 1000, SERIAL_AT = 13, SERIAL_DIGITS = 8 };

static const char template[] = "\0\0\1\0\0\1\0\0\0\0\0\1\10........\5bench\3net\0\0\1\0\1"
                               "\0\0\x29\4\xd0\0\0\0\0\0\0";
_Static_assert(sizeof template - 1 == QUERY_SIZE, "QUERY_SIZE is the template's");

static struct {
    const struct transport *transport;
    struct path path;
    double seconds;
    unsigned window;
    unsigned first;
    unsigned names;
    unsigned queries;
    bool nxdomain;
} plan = {.transport = &over_udp};

static struct {
    struct pollfd sockets[SOCKETS_MAX];
    unsigned turn;
    unsigned sent;
    unsigned right;
    unsigned in_flight;
    char awaited[UINT16_MAX + 1][SERIAL_DIGITS + 1]; /* by ID: the name's first label, or "" */
} load;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void send_burst(unsigned count)
{
    struct burst burst = {.first = load.sent, .count = count};

    for (unsigned i = 0; i < count; i++, load.sent++) {
        char *serial = load.awaited[load.sent & UINT16_MAX];
        snprintf(serial, SERIAL_DIGITS + 1, "%08x", plan.first + load.sent % plan.names);
        store16(memcpy(burst.queries[i], template, QUERY_SIZE), load.sent);
        memcpy(burst.queries[i] + SERIAL_AT, serial, SERIAL_DIGITS);
    }
    plan.transport->send(&plan.path, load.sockets[load.turn++ % plan.transport->sockets].fd,
                         &burst);
    load.in_flight += count;
}

void take_reply(const uint8_t *reply, size_t size)
{
    if (size < SERIAL_AT + SERIAL_DIGITS)
        return;
    char *serial = load.awaited[load16(reply)];
    if (serial[0] == '\0' || load.in_flight == 0)
        return;
    load.right += (reply[3] & DNS_RCODE_MASK) == (plan.nxdomain ? DNS_NXDOMAIN : DNS_NOERROR) &&
                  load16(reply + 6) == (plan.nxdomain ? 0 : 1) &&
                  memcmp(reply + SERIAL_AT, serial, SERIAL_DIGITS) == 0;
    serial[0] = '\0';
    load.in_flight--;
}

static unsigned least(unsigned a, unsigned b)
{
    return a < b ? a : b;
}

static bool has_more(double end)
{
    return load.sent < plan.queries && now() < end;
}

/* Returns the seconds until the last reply. */
static double run(void)
{
    double start = now();
    double end = start + plan.seconds;
    double last_reply = end;

    do {
        while (load.in_flight < plan.window && has_more(end))
            send_burst(least(least(plan.window - load.in_flight, plan.queries - load.sent), BURST));
        if (poll(load.sockets, plan.transport->sockets, TIMEOUT_MS) <= 0)
            load.in_flight = 0;
        else
            last_reply = now();
        for (size_t i = 0; i < plan.transport->sockets; i++) {
            if (load.sockets[i].revents != 0)
                plan.transport->receive(load.sockets[i].fd);
        }
    } while (load.in_flight > 0 || has_more(end));
    return last_reply - start;
}

/* Returns the index of the first argument that is no option. */
static int read_options(int argc, char **argv)
{
    int at = 1;

    for (; at < argc; at++) {
        if (strcmp(argv[at], "--nxdomain") == 0) {
            plan.nxdomain = true;
        } else if (strcmp(argv[at], "--tcp") == 0) {
            plan.transport = &over_tcp;
        } else if (strcmp(argv[at], "--frames") == 0 && at + 3 < argc) {
            plan.transport = &over_frames;
            plan.path.interface = argv[++at];
            plan.path.source = argv[++at];
            plan.path.next_hop = argv[++at];
        } else {
            break;
        }
    }
    return at;
}

static unsigned number(const char *text)
{
    return (unsigned)strtoul(text, NULL, 10);
}

static bool read_operands(int count, char **words)
{
    if (count < 4 || count == 5 || count > 8)
        return false;
    plan.path.proxy.sin_family = AF_INET;
    plan.path.proxy.sin_port = htons((uint16_t)number(words[1]));
    plan.seconds = strtod(words[2], NULL);
    plan.window = number(words[3]);
    plan.first = count > 4 ? number(words[4]) : 0;
    plan.names = count > 5 ? number(words[5]) : UINT_MAX;
    plan.queries = count > 6 ? number(words[6]) : UINT_MAX;
    plan.path.clients = count > 7 ? number(words[7]) : 0;
    return inet_pton(AF_INET, words[0], &plan.path.proxy.sin_addr) == 1 && plan.names > 0;
}

int main(int argc, char **argv)
{
    int at = read_options(argc, argv);

    if (!read_operands(argc - at, argv + at)) {
        fputs(usage, stderr);
        return EXIT_FAILURE;
    }
    for (size_t i = 0; i < plan.transport->sockets; i++)
        load.sockets[i] = (struct pollfd){plan.transport->open(&plan.path), POLLIN, 0};
    double seconds = run();
    printf("%u %u %f\n", load.sent, load.right, seconds);
    return EXIT_SUCCESS;
}
