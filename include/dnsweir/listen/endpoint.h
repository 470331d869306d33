/* What a listening socket is for. The daemon opens the socket, and a listener serves it. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/protocol.h"

/* Connections that the kernel holds for a listener that has yet to accept them. */
enum { LISTEN_BACKLOG = 1024 };

struct endpoint {
    union address address;
    const struct protocol *protocol;
    const struct protocol_options *options; /* the startup_config's; may be NULL */

    /* The wildcard socket of `intercept.port`. It also stands in for the entries of `listen` on
     * that port, which would otherwise take part of the diverted traffic. */
    bool intercepts;
};
