/* What every way in gives the resolver: who asked, and how to reply. */
#pragma once

#include "dnsweir/address.h"

enum client_transport { CLIENT_UDP, CLIENT_TCP };

struct origin {
    struct channel *channel;
    union address client;
    /* On a wildcard UDP socket: the address that was asked, and where the query came in. */
    union {
        struct in_addr v4;
        struct in6_addr v6;
    } asked;
    unsigned interface;
};

/* A UDP socket or a TCP connection. It stays valid until each query that it handed to the
 * resolver has been `done`, which may happen before resolver_query returns. */
struct channel {
    enum client_transport transport;
    bool closed;    /* replies would go nowhere */
    bool congested; /* the client is behind with reading */
    void (*send)(const struct origin *origin, const uint8_t *wire, size_t size);
    void (*done)(struct channel *channel);
    /* TCP only: returns the idle timeout in milliseconds, which is in force from this call on. */
    uint32_t (*state_keepalive)(struct channel *channel);
};

static inline const char *transport_to_text(enum client_transport transport)
{
    return transport == CLIENT_TCP ? "tcp" : "udp";
}
