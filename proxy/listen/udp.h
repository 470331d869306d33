/* A listener on a UDP socket, for plain DNS and for protocols that bring their own packets. */
#pragma once

#include "context.h"
#include "dnsweir/net/send_batch.h"

/* Embedded in the state of such a protocol. */
struct datagram_service {
    /* Takes a datagram, which it may change; `is_cut` if that was too large to read whole. False
     * leaves it to be served as plain DNS. */
    bool (*take)(struct datagram_service *service, const struct origin *origin, uint8_t *bytes,
                 size_t size, bool is_cut);
    void (*destroy)(struct datagram_service *service);
};

/* Makes a service that sends by `replies`. NULL without memory. */
typedef struct datagram_service *datagram_service_maker(struct resolver *resolver,
                                                        const struct endpoint *endpoint,
                                                        struct send_batch *replies);

/* As listener_new. `make_service` is NULL for plain DNS alone. */
struct listener *datagram_listener_new(struct listener_context *context,
                                       const struct endpoint *endpoint, int fd,
                                       datagram_service_maker *make_service);
