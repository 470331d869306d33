/* The datagrams that one turn has for one socket, sent in one system call. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/util/loop.h"

#include <stdalign.h>

/* A datagram may be a whole UDP reply with its header. */
enum { BATCH = 64, BATCH_DATAGRAM_MAX = 4096 + 8 };

struct send_batch {
    struct loop *loop;
    int fd;
    void (*failed)(void *context, int error);
    void *context;
    struct task flush;
    unsigned count;
    size_t bytes_used;
    struct mmsghdr headers[BATCH];
    struct batched_datagram {
        union address peer;
        struct iovec data;
        alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    } datagrams[BATCH];
    /* Pages that no datagram has reached cost no memory. */
    uint8_t bytes[BATCH * BATCH_DATAGRAM_MAX];
};

/* Sets up an empty batch, which borrows `fd` until send_batch_destroy. `failed` is called with the
 * errno of each datagram that the kernel refuses, possibly inside send_batch_add. */
void send_batch_init(struct send_batch *batch, struct loop *loop, int fd,
                     void (*failed)(void *context, int error), void *context);

/* Drops the datagrams that are not sent yet. It does not close the socket. */
void send_batch_destroy(struct send_batch *batch);

/* Queues a datagram of `size` bytes, at most BATCH_DATAGRAM_MAX, and returns its room for the
 * caller to fill at once. It leaves at the end of the turn, or earlier if the batch fills. `peer`
 * is NULL on a connected socket. A NULL `source` is left to the kernel; with a `source`, an
 * `interface` of 0 is left to the routes. */
uint8_t *send_batch_add(struct send_batch *batch, size_t size, const union address *peer,
                        const union address *source, unsigned interface);
