/* The load over TCP connections that stay open, with queries pipelined. */
#include "load.h"

#include <err.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/socket.h>

static struct input inputs[DESCRIPTORS_MAX];

static int open_tcp(const struct path *path)
{
    int fd = check(socket(AF_INET, SOCK_STREAM, 0));

    if (fd >= DESCRIPTORS_MAX)
        errx(EXIT_FAILURE, "too many descriptors are open");
    check(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)));
    check(connect(fd, (const struct sockaddr *)&path->proxy, sizeof path->proxy));
    return fd;
}

static void send_tcp(const struct path *path, int fd, struct burst *burst)
{
    uint8_t bytes[BURST * (2 + QUERY_SIZE)];
    struct writer out = {.wire = bytes, .capacity = sizeof bytes};

    (void)path;
    for (unsigned i = 0; i < burst->count; i++) {
        write16(&out, QUERY_SIZE);
        write_bytes(&out, burst->queries[i], QUERY_SIZE);
    }
    check((int)send(fd, bytes, out.size, MSG_NOSIGNAL));
}

static void receive_tcp(int fd)
{
    struct input *input = &inputs[fd];
    size_t size = 0;

    if (!fill(input, fd))
        errx(EXIT_FAILURE, "the proxy has closed a connection");
    for (const uint8_t *reply; (reply = next_message(input, &size)) != NULL;)
        take_reply(reply, size);
}

const struct transport over_tcp = {SOCKETS_MAX, open_tcp, send_tcp, receive_tcp};
