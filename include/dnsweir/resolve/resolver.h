/* The path of a query, from any listener to its reply. One resolver to a worker. */
#pragma once

#include "dnsweir/cache/cache.h"
#include "dnsweir/intercept/interfaces.h"
#include "dnsweir/net/channel.h"
#include "dnsweir/resolve/client_quota.h"
#include "dnsweir/resolve/flood.h"
#include "dnsweir/resolve/rate_limit.h"
#include "dnsweir/resolve/rule_hits.h"
#include "dnsweir/resolve/top_clients.h"
#include "dnsweir/util/alarm.h"
#include "dnsweir/validator/anchor_refresh.h"
#include "dnsweir/validator/validator.h"

struct resolver {
    /* Its owner sets these. */
    struct loop *loop;
    const struct policy *policy;
    struct stats *stats;
    struct interfaces *interfaces; /* NULL unless policy_needs_interfaces */
    struct rate_limiter *limiter;
    struct cache *cache;
    struct trust_store *trust_store;
    struct rule_hits *rule_hits; /* for `policy` */
    bool refreshes_anchors;      /* for all workers */

    unsigned generation; /* counts the changes of policy */
    struct upstreams *upstreams;
    struct validator *validator;
    struct anchor_refresh *anchor_refresh;
    struct flood_guard *flood_guard;
    struct alarm_queue stale_alarms;
    struct alarm_queue deadlines;
    size_t parked_bytes; /* of responses that wait for keys */
    uint64_t excess_queries;
    struct top_clients do_bit_clients;
    struct client_quota quota; /* of the requests that an upstream owes an answer */

    /* For the query or response in hand. */
    uint8_t reply[DNS_MESSAGE_MAX];   /* what goes to the client */
    uint8_t scratch[DNS_MESSAGE_MAX]; /* what goes into the cache, or comes out */
    uint8_t chain[DNS_MESSAGE_MAX];   /* local aliases, while their target is looked up */
    struct message stored;            /* a view of `scratch` */
    struct rrset_view view;
};

/* All but the owner's part starts as zeros. False without memory; resolver_destroy follows anyway.
 * `udp_sockets_max` is that of upstreams_new. */
bool resolver_init(struct resolver *resolver, size_t udp_sockets_max);

/* Puts `policy` in force, with its counters. Takes the plan over, which upstreams_prepare made for
 * it. Queries under way keep no pointer into the old one. */
void resolver_adopt(struct resolver *resolver, const struct policy *policy, struct rule_hits *hits,
                    struct upstream_plan *plan);

/* Fails whatever still waits: each query gets its reply and its `done`, so the channels must last.
 */
void resolver_destroy(struct resolver *resolver);

/* Takes any bytes from a client, and keeps no pointer to them or to `origin`. Calls the channel's
 * `done` exactly once for them, now or from the loop. */
void resolver_query(struct resolver *resolver, const struct origin *origin, const uint8_t *wire,
                    size_t size);

/* True if `allow` admits the client. A refusal is counted and logged. */
bool resolver_admits(struct resolver *resolver, const struct origin *origin,
                     const struct protocol *protocol);
