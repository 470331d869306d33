/* The state of one worker's upstreams, for this folder and its transports. */
#pragma once

#include "dnsweir/upstream/group.h"
#include "dnsweir/upstream/hedge_budget.h"
#include "dnsweir/upstream/query.h"

#include "dnsweir/util/alarm.h"

#include <sodium.h>

/* A few exchanges to a bucket when the table is full. */
enum { MERGE_BUCKETS = 4096 };

struct upstream_plan {
    const struct policy *policy;
    /* For messages that go untouched to the server that was asked; only by intercepted protocols.
     */
    struct group *passing[PROTOCOL_COUNT];
    struct group *bootstrap;
    size_t group_count;
    struct group *groups[];
};

struct upstreams {
    struct loop *loop;
    const struct policy *policy;
    struct stats *stats;
    transport_maker *make_transport;
    struct upstream_plan *plan;
    struct list groups;  /* those of the plan, and older ones that queries still use */
    struct list servers; /* of these groups */
    struct task collect;
    bool is_closing;
    validating_ask *ask_validated; /* may be NULL */
    void *validation_context;
    uint64_t turns;
    struct list originals; /* the one used last comes first */
    size_t original_udp_sockets;
    uint64_t evicted_answers; /* of the originals that had to make room; only reported */
    uint64_t evicted_outages;
    uint32_t socket_mark;
    uint64_t timeout;
    uint64_t retry_timeout; /* for a near server; see server_retry_timeout */
    size_t udp_sockets_max;
    struct hedge_budget hedges;

    struct alarm_queue deadlines; /* of all exchanges, oldest first */
    struct alarm_queue failovers;
    struct alarm_queue late_failovers; /* put off a step at a time, for a far server */
    size_t exchange_count;
    size_t large_query_bytes;
    struct list unsent; /* exchanges that wait for `send_unsent` */
    struct task send_unsent;
    uint8_t merge_key[crypto_shorthash_KEYBYTES];
    struct exchange *merge_table[MERGE_BUCKETS];

    struct list transfers;
    size_t transfer_count;
    size_t reassembly_bytes; /* of payloads that come in pages */

    uint8_t outgoing[DNS_MESSAGE_MAX];
    uint8_t incoming[DNS_MESSAGE_MAX];
};

/* Calls query_build with the route's and the policy's options. The query is in `outgoing`, so it
 * must be copied before anything is sent. False if it cannot fit. */
static inline bool upstreams_build_query(struct upstreams *upstreams, struct query *query,
                                         const struct route *route, const struct message *from,
                                         bool dnssec_ok)
{
    struct query_options options = {route->untouched, dnssec_ok, upstreams->policy->edns.passed};
    return query_build(query, upstreams->outgoing, from, options);
}
