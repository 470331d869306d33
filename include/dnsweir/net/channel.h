/* What every way in gives the resolver: who asked whom, and how to reply. */
#pragma once

#include "dnsweir/policy/match/policy.h"

/* The kernel gives the loopback interface this index in every namespace. */
enum { INTERFACE_LOOPBACK = 1 };

struct origin {
    struct channel *channel;
    union address client;
    union address local_address; /* the destination as it reached the proxy, after any NAT */
    unsigned interface;          /* where it came in; may be 0 unless policy_needs_interfaces */
};

/* A UDP socket, a queue or a TCP connection. It stays valid until each query that it handed to the
 * resolver has been `done`, which may happen before resolver_query returns. */
struct channel {
    enum client_transport transport;
    bool closed;    /* replies would go nowhere */
    bool congested; /* the client is behind with reading */
    void (*send)(const struct origin *origin, const uint8_t *wire, size_t size);
    /* Optional where the channel outlives every query. */
    void (*done)(struct channel *channel);
    /* TCP and TLS only: returns the idle timeout in milliseconds, which is in force from this call
     * on. */
    uint32_t (*state_keepalive)(struct channel *channel);
    /* Only where queries may be intercepted: the address that the client asked. It may be costly.
     */
    union address (*find_server)(const struct origin *origin);
    /* Optional, and only inside resolver_query: lets the query's packet go on its way. */
    void (*pass)(struct channel *channel);
};
