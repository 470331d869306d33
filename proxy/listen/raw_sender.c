/* Raw sockets, since a UDP one would have to bind port 53, which another service may hold. We write
 * the UDP header; the kernel writes the IP header, and fragments where it must. */
#include "raw_sender.h"
#include "dnsweir/intercept/ip_packet.h"

#include "context.h"
#include "dnsweir/net/send_batch.h"
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum { SEND_BUFFER_SIZE = 2 << 20 };

struct raw_sender {
    struct send_batch v4;
    struct send_batch v6;
};

/* A raw socket gets a copy of every UDP packet for its address, so `unused` is one that never
 * appears on a wire. */
static int open_sender(const char *unused, uint32_t mark)
{
    union address address;

    address_from_text(&address, unused, 0);
    int fd = socket_open(address.any.sa_family, SOCK_RAW, IPPROTO_UDP, mark);
    if (fd < 0)
        return -1;
    if (!socket_make_transparent(fd, address.any.sa_family) ||
        bind(fd, &address.any, address_size(&address)) != 0)
        return socket_discard(fd);
    socket_size_buffers(fd, SEND_BUFFER_SIZE);
    return fd;
}

struct raw_sender *raw_sender_new(struct resolver *resolver)
{
    bool is_queued = resolver->policy->startup->intercept.mode == INTERCEPT_NFQUEUE;
    uint32_t mark = is_queued ? MARK_OWN | MARK_DIVERTED : MARK_OWN;
    int v4 = open_sender("192.0.0.8", mark); /* RFC 7600's dummy address */

    if (v4 < 0)
        return NULL;
    struct raw_sender *sender = calloc(1, sizeof *sender);
    if (sender == NULL) {
        socket_discard(v4);
        return NULL;
    }
    send_batch_init(&sender->v4, resolver->loop, v4, count_failed_reply, resolver);
    int v6 = open_sender("100::", mark); /* RFC 6666's discard prefix */
    send_batch_init(&sender->v6, resolver->loop, v6, count_failed_reply, resolver);
    if (v6 >= 0 || errno == EAFNOSUPPORT)
        return sender;
    int error = errno;
    raw_sender_free(sender);
    errno = error;
    return NULL;
}

void raw_sender_free(struct raw_sender *sender)
{
    if (sender == NULL)
        return;
    send_batch_destroy(&sender->v4);
    send_batch_destroy(&sender->v6);
    close(sender->v4.fd);
    if (sender->v6.fd >= 0)
        close(sender->v6.fd);
    free(sender);
}

void raw_sender_send(struct raw_sender *sender, const struct origin *origin, const uint8_t *wire,
                     size_t size)
{
    bool v4 = origin->client.any.sa_family == AF_INET;
    union address peer = origin->client;
    /* Back the way it came: a queue takes packets before the kernel has checked their source. */
    unsigned interface = origin->interface != INTERFACE_LOOPBACK ? origin->interface : 0;

    address_set_port(&peer, 0);
    uint8_t *datagram = send_batch_add(v4 ? &sender->v4 : &sender->v6, UDP_HEADER_SIZE + size,
                                       &peer, &origin->local_address, interface);
    memcpy(datagram + UDP_HEADER_SIZE, wire, size);
    udp_write_header(datagram, UDP_HEADER_SIZE + size, &origin->local_address, &origin->client);
}
