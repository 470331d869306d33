#include "common.h"

#include "dnsweir/net/socket.h"

#include <string.h>
#include <unistd.h>

struct endpoint endpoint_from_text(const char *text)
{
    static const char schemes[][sizeof "udp://"] = {"udp://", "tcp://", "tls://", "qrp://"};
    const size_t scheme_size = sizeof *schemes - 1;
    struct endpoint endpoint = {.text = text};
    char address[ADDRESS_TEXT_SIZE];

    while (strncmp(text, schemes[endpoint.scheme], scheme_size) != 0)
        require(endpoint.scheme++ != QRP, text);
    const char *slash = strchr(text + scheme_size, '/');
    require(slash != NULL, text);
    snprintf(address, sizeof address, "%.*s", (int)(slash - (text + scheme_size)),
             text + scheme_size);
    require(address_from_text(&endpoint.address, address, 0) == NULL, text);
    endpoint.tag = (unsigned)strtoul(slash + 1, NULL, 10);
    return endpoint;
}

void begin(struct loop *loop, const char *lifetime_seconds)
{
    alarm((unsigned)strtoul(lifetime_seconds, NULL, 10));
    setvbuf(stdout, NULL, _IOLBF, 0);
    require(loop_init(loop), "loop");
}

void watch(struct loop *loop, struct event *event, int fd, event_callback_fn ready, void *context)
{
    event_assign(event, loop->base, fd, EV_READ | EV_PERSIST, ready, context);
    require(event_add(event, NULL) == 0, "event");
}

int open_datagram_socket(const union address *address)
{
    int fd = socket_open(address->any.sa_family, SOCK_DGRAM, 0, 0);

    require(fd >= 0, "socket");
    socket_size_buffers(fd, 4 << 20);
    return fd;
}

void abort_on_close(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1}, sizeof(struct linger));
}

uint64_t scramble(uint64_t value)
{
    for (int round = 0; round < 3; round++)
        value = (value ^ value >> 31) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return value ^ value >> 29;
}

unsigned random_below(unsigned bound)
{
    static uint64_t drawn;
    return (unsigned)(scramble(++drawn) % bound);
}
