/* One client: a UDP socket or a connection, which is replaced now and then. */
#pragma once

#include "ledger.h"

#include "dnsweir/net/framing.h"

struct lane {
    struct account account;
    struct loop *loop;
    struct tls_context *tls;
    struct tls_ticket ticket;
    unsigned bursts_left; /* on this socket */
    bool is_open;
    bool is_quitting;
    struct event readable; /* for UDP */
    struct stream stream;
};

void lane_init(struct lane *lane, struct loop *loop, struct tls_context *tls, const char *endpoint);

/* Sends up to `count` queries. */
void lane_send(struct lane *lane, unsigned count);
void lane_close(struct lane *lane);
