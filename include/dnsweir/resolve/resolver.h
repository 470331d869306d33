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

/* Of the aliases that a request keeps, with their signatures. */
enum { ALIASES_SIZE_MAX = 8192 };

enum { LOCAL_TURNS = 64 };

struct answer;
struct request;
struct subquery;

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
    /* subquery_start, for the lookups that it is built on. True if the request is pending. */
    bool (*start_subquery)(struct request *request, const struct subquery *subquery,
                           struct answer *answer);
    struct flood_guard *flood_guard;
    struct alarm_queue stale_alarms;
    struct alarm_queue deadlines;
    size_t parked_bytes; /* of responses that wait for keys */
    uint64_t excess_queries;
    uint16_t local_turns[LOCAL_TURNS]; /* for the order of local addresses, by rule and type */
    struct top_clients do_bit_clients;
    struct client_quota quota; /* of the requests that an upstream owes an answer */

    /* For the query or response in hand. */
    uint8_t reply[DNS_MESSAGE_MAX];                 /* what goes to the client */
    uint8_t scratch[DNS_MESSAGE_MAX];               /* what goes into the cache, or comes out */
    uint8_t chain[ALIASES_SIZE_MAX + DNS_NAME_MAX]; /* a request's alias_chain */
    struct message stored;                          /* a view of `scratch` */
    struct rrset_view view;
};

/* Sets up a resolver whose owner has set its fields and zeroed the rest. `udp_sockets_max` is that
 * of upstreams_new. False without memory. resolver_destroy must follow either way. */
bool resolver_init(struct resolver *resolver, size_t udp_sockets_max);

/* Puts `policy` in force, and borrows it and `hits` until the next call. Takes over `plan`, which
 * upstreams_prepare made for that policy. The old policy and its hits may then be freed. */
void resolver_adopt(struct resolver *resolver, const struct policy *policy, struct rule_hits *hits,
                    struct upstream_plan *plan);

/* Frees the resolver's parts, and fails whatever still waits. Each such query gets its reply and
 * its `done`, so the channels must still be valid. */
void resolver_destroy(struct resolver *resolver);

/* Takes any bytes from a client, and keeps no pointer to them or to `origin`. Calls the channel's
 * `done` exactly once for them, now or from the loop. */
void resolver_query(struct resolver *resolver, const struct origin *origin, const uint8_t *wire,
                    size_t size);

/* True if `allow` admits the origin's client. A refusal is counted and logged. The origin needs no
 * channel, so a listener can ask before it has a query. */
bool resolver_admits(struct resolver *resolver, const struct origin *origin,
                     const struct protocol *protocol);
