/* The mix of queries. */
#pragma once

#include "dnsweir/dns/message.h"

/* Where the answer comes from. */
enum source {
    FROM_STUB,     /* the one with `tag` */
    FROM_SIGNED,   /* the signed zone: the address that holds `serial` */
    FROM_DENIAL,   /* the signed zone: NXDOMAIN */
    FROM_BOGUS,    /* the signed zone, with a false signature: SERVFAIL */
    FROM_POLICY,   /* the proxy: NXDOMAIN */
    FROM_LOOPBACK, /* the proxy: the loopback address */
};

struct question {
    enum source source;
    unsigned tag;
    unsigned serial;
    uint16_t type;
    uint16_t udp_size; /* 0 without EDNS */
    bool dnssec_ok;
    bool needs_upstream;
    bool follows_path; /* the address that was asked decides the server */
    size_t size;
    size_t question_end;
    uint8_t wire[96]; /* the query, with an ID of 0 */
};

void question_draw(struct question *question, unsigned path_tag);
