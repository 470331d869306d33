/* The least that a program can do in each role. PORT is on 127.0.0.1, or is ADDRESS:PORT.
 *   floor stub PORT            answers every query with one A record, over UDP and TCP
 *   floor echo PORT            the same over UDP alone, as a cache that needs no lookup
 *   floor relay PORT UPSTREAM  passes UDP queries to one TCP connection, and the answers back */
#include "stub.h"

#include "dnsweir/dns/dns.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { BATCH = 64, DATAGRAM_MAX = 512 };

struct batch {
    unsigned count;
    struct mmsghdr headers[BATCH];
    struct iovec data[BATCH];
    struct sockaddr_in peers[BATCH];
    uint8_t bytes[BATCH][DATAGRAM_MAX];
};

static struct batch queries;
static struct batch replies;
static struct input inputs[DESCRIPTORS_MAX];
static uint8_t output[4 * INPUT_MAX];

static void describe(struct batch *batch, unsigned slot, size_t size)
{
    batch->data[slot] = (struct iovec){batch->bytes[slot], size};
    batch->headers[slot].msg_hdr = (struct msghdr){.msg_name = &batch->peers[slot],
                                                   .msg_namelen = sizeof batch->peers[slot],
                                                   .msg_iov = &batch->data[slot],
                                                   .msg_iovlen = 1};
}

static int receive_queries(int fd, int flags)
{
    for (unsigned slot = 0; slot < BATCH; slot++)
        describe(&queries, slot, DATAGRAM_MAX);
    return recvmmsg(fd, queries.headers, BATCH, flags, NULL);
}

static void flush_replies(int fd)
{
    if (replies.count > 0)
        sendmmsg(fd, replies.headers, replies.count, 0);
    replies.count = 0;
}

/* The reply's bytes are in the next slot already. */
static void queue_reply(int fd, const struct sockaddr_in *peer, size_t size)
{
    replies.peers[replies.count] = *peer;
    describe(&replies, replies.count, size);
    if (++replies.count == BATCH)
        flush_replies(fd);
}

static void answer_datagrams(int fd, int flags)
{
    for (int slot = 0, count = receive_queries(fd, flags); slot < count; slot++) {
        struct writer out = {.wire = replies.bytes[replies.count], .capacity = DATAGRAM_MAX};
        write_answer(&out, queries.bytes[slot], queries.headers[slot].msg_len);
        queue_reply(fd, &queries.peers[slot], out.size);
    }
    flush_replies(fd);
}

static void answer_stream(int fd)
{
    struct writer out = {.wire = output, .capacity = sizeof output};
    struct input *input = fd < DESCRIPTORS_MAX ? &inputs[fd] : NULL;
    size_t size = 0;

    if (input == NULL || !fill(input, fd)) {
        close(fd);
        return;
    }
    for (const uint8_t *query; (query = next_message(input, &size)) != NULL;) {
        size_t length_at = out.size;
        write16(&out, 0);
        write_answer(&out, query, size);
        patch_length(&out, length_at);
    }
    send(fd, output, out.size, MSG_NOSIGNAL);
}

static void run_stub(int poller, const char *port)
{
    int udp = watch(poller, open_socket(SOCK_DGRAM, port, true));
    int tcp = open_socket(SOCK_STREAM, port, true);

    check(listen(tcp, 1024));
    watch(poller, tcp);
    for (struct epoll_event event; epoll_wait(poller, &event, 1, -1) > 0;) {
        if (event.data.fd == udp)
            answer_datagrams(udp, MSG_DONTWAIT);
        else if (event.data.fd == tcp)
            watch(poller, check(accept(tcp, NULL, NULL)));
        else
            answer_stream(event.data.fd);
    }
}

static void run_echo(const char *port)
{
    int udp = open_socket(SOCK_DGRAM, port, true);

    for (;;)
        answer_datagrams(udp, MSG_WAITFORONE);
}

static struct {
    struct sockaddr_in peer;
    uint16_t id;
} askers[UINT16_MAX + 1];

static void relay_queries(int udp, int tcp)
{
    static uint16_t id;
    struct writer out = {.wire = output, .capacity = sizeof output};

    for (int slot = 0, count = receive_queries(udp, MSG_DONTWAIT); slot < count; slot++) {
        askers[++id].peer = queries.peers[slot];
        askers[id].id = load16(queries.bytes[slot]);
        store16(queries.bytes[slot], id);
        write16(&out, queries.headers[slot].msg_len);
        write_bytes(&out, queries.bytes[slot], queries.headers[slot].msg_len);
    }
    send(tcp, output, out.size, MSG_NOSIGNAL);
}

static void relay_answers(int udp, int tcp)
{
    struct input *input = &inputs[tcp];
    size_t size = 0;

    if (!fill(input, tcp))
        exit(EXIT_FAILURE);
    for (const uint8_t *answer; (answer = next_message(input, &size)) != NULL;) {
        if (size < DNS_HEADER_SIZE || size > DATAGRAM_MAX)
            continue;
        store16(memcpy(replies.bytes[replies.count], answer, size), askers[load16(answer)].id);
        queue_reply(udp, &askers[load16(answer)].peer, size);
    }
    flush_replies(udp);
}

static void run_relay(int poller, const char *port, const char *upstream)
{
    int udp = watch(poller, open_socket(SOCK_DGRAM, port, true));
    int tcp = watch(poller, open_socket(SOCK_STREAM, upstream, false));
    struct epoll_event events[2];

    for (int count; (count = epoll_wait(poller, events, 2, -1)) > 0;) {
        for (int i = 0; i < count; i++)
            (events[i].data.fd == udp ? relay_queries : relay_answers)(udp, tcp);
    }
}

int main(int argc, char **argv)
{
    int poller = check(epoll_create1(0));

    alarm(LIFETIME_SECONDS);
    if (argc == 3 && strcmp(argv[1], "stub") == 0)
        run_stub(poller, argv[2]);
    else if (argc == 3 && strcmp(argv[1], "echo") == 0)
        run_echo(argv[2]);
    else if (argc == 4 && strcmp(argv[1], "relay") == 0)
        run_relay(poller, argv[2], argv[3]);
    else
        fputs("Usage: floor stub PORT | floor echo PORT | floor relay PORT UPSTREAM\n", stderr);
    return EXIT_FAILURE;
}
