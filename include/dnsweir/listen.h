/* The ways in. A listener belongs to one worker, and feeds that worker's resolver. */
#pragma once

#include "dnsweir/admission.h"
#include "dnsweir/resolver.h"

struct listener {
    struct list link;
    /* Takes no new queries, but still replies. */
    void (*stop)(struct listener *listener);
    /* After `stop`: true while a client is still connected. */
    bool (*is_busy)(const struct listener *listener);
    /* Only once no query of its own is waiting. */
    void (*destroy)(struct listener *listener);
};

/* One worker's TCP clients, whichever listener they came by. */
struct tcp_clients {
    struct admission *admission;
    struct list all; /* the one that has been quiet longest comes first */
    size_t unsent;   /* bytes of replies, in all */
};

/* Returns a bound, non-blocking socket, or -1 with errno set. With `shared`, the other workers can
 * bind the same address. */
int listen_socket_open(const union address *address, enum client_transport transport, bool shared);

/* Each takes over `fd`, unless it returns NULL for want of memory. */
struct listener *udp_listener_new(struct resolver *resolver, int fd);
struct listener *tcp_listener_new(struct resolver *resolver, struct tcp_clients *clients, int fd);
