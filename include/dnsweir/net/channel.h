/* What every listener gives the resolver with a query: who asked whom, and how to reply. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/protocol.h"

/* The kernel gives the loopback interface this index in every namespace. */
enum { INTERFACE_LOOPBACK = 1 };

/* Where one query came from. The resolver keeps a copy, and hands that to the channel's methods. */
struct origin {
    struct channel *channel;
    union address client;
    union address local_address; /* the destination as it reached the proxy, after any NAT */
    unsigned interface;          /* where it came in; may be 0 unless policy_needs_interfaces */
    uint32_t stream_id;          /* the channel's own number for the query, if it multiplexes */
};

/* A UDP socket, a netfilter queue or a connection. It must stay valid until each query that it
 * handed to the resolver has been `done`, which may happen before resolver_query returns. */
struct channel {
    const struct protocol *protocol;
    bool closed;    /* replies would go nowhere */
    bool congested; /* the client is behind with reading */

    /* Takes a reply, whose bytes are valid during the call. Only a zone transfer has several. */
    void (*send)(const struct origin *origin, const uint8_t *wire, size_t size);

    /* Called exactly once for each query, after its replies if it has any. Optional where the
     * channel outlives every query. */
    void (*done)(const struct origin *origin);

    /* Only if the protocol carries keepalive: returns the idle timeout in milliseconds, which is in
     * force from this call on. */
    uint32_t (*state_keepalive)(struct channel *channel);

    /* Only where queries may be intercepted: the address that the client asked. It may be costly.
     */
    union address (*find_server)(const struct origin *origin);

    /* Optional, and only inside resolver_query: lets the query's packet go on its way. */
    void (*pass)(struct channel *channel);
};
