/* What the workers know of each server, summed up for the operator. */
#pragma once

#include "dnsweir/tls/session.h"
#include "dnsweir/upstream/upstream.h"

/* Where the workers' views differ, the one that comes last in this list counts. */
enum server_state { SERVER_UNUSED, SERVER_UP, SERVER_IN_DOUBT, SERVER_DOWN };

/* It starts as zeros. For the entry `original`, it sums up the servers that clients chose. */
struct server_report {
    enum server_state state;
    char reason[TLS_DETAIL_SIZE]; /* why it is down */
    uint64_t round_trip;          /* the longest of the workers' means; 0: not measured */
    uint64_t connections;
    uint64_t in_flight;
    uint64_t answers;
    uint64_t outages;
    bool states_keepalive;
    uint32_t keepalive_ms;
};

/* Adds this worker's view to `reports`: one for each server of each of the policy's groups, in
 * order, and then those of `bootstrap`. */
void upstreams_report(struct upstreams *upstreams, struct server_report *reports);
