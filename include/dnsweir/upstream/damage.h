/* Tells a server that damages its replies whenever it sees EDNS from one odd name, or a forger.
 * Probes cannot always tell: some routers damage only the replies that hold an address. */
#pragma once

#include "dnsweir/upstream/attempt.h"

enum { DAMAGED_NAMES_KEPT = 2 };

/* It starts as zeros. */
struct damage {
    uint64_t intact_until; /* it has lately given a client's query records, with EDNS */
    uint64_t names[DAMAGED_NAMES_KEPT]; /* hashes of those that only a lesser mode got through */
    size_t name_count;
    uint64_t names_until;
};

struct server;

/* For a damaged datagram, which may be forged: how long after the query an intact one is still
 * awaited, before the server is also asked in a lesser mode. */
uint64_t damage_wait(const struct server *server);

/* Notes the intact response to a client's query. If a fuller mode was damaged for this name and
 * for two others, the server's EDNS mode may change. */
void damage_note_response(const struct attempt *attempt, const struct message *response);
