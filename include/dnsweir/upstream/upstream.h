/* One worker's way to the upstream servers: merging, choice of server, retries and deadlines. */
#pragma once

#include "dnsweir/dns/message.h"
#include "dnsweir/log/stats.h"
#include "dnsweir/policy/match/policy.h"
#include "dnsweir/util/loop.h"

enum upstream_failure {
    UPSTREAM_TIMED_OUT,
    UPSTREAM_UNREACHABLE,
    UPSTREAM_OVERLOADED,
    UPSTREAM_BOGUS /* only from a validating_ask */
};

/* A set of a group's servers, by index. */
typedef uint32_t server_set;

struct waiter;

/* These run from the loop, never inside upstream_ask or upstream_transfer. */
struct waiter_handlers {
    /* The response is valid during the call. Only a transfer has any that is not `last`. */
    void (*response)(struct waiter *waiter, const struct message *response, bool last);
    /* Final, like the last response. */
    void (*failed)(struct waiter *waiter, enum upstream_failure failure);
    /* For transfers: true while the waiter wants no further response yet. */
    bool (*is_congested)(struct waiter *waiter);
    /* For transfers: true if nobody is left to take responses. `failed` follows. */
    bool (*is_gone)(struct waiter *waiter);
};

/* Embedded in whatever waits for a response. Removing `link` ends the wait without a call, except
 * for a transfer. */
struct waiter {
    struct list link;
    const struct waiter_handlers *handlers;
    bool has_joined;        /* set by upstream_ask: the same query was under way already */
    server_set answered_by; /* set before each response but a transfer's */
};

/* Where a query goes. */
struct route {
    size_t group; /* an index into policy.groups */
    /* The server that the group's `original` stands for; NULL skips that entry. */
    const union address *original;
    /* Instead of the group: to `original` alone, over `protocol`, with only the ID changed. */
    bool untouched;
    const struct protocol *protocol;
    bool is_for_discovery; /* skips the servers that depend on it, and follows TC even if untouched
                            */
    bool to_bootstrap;     /* instead of the group */
    bool is_greedy;        /* its client has many others waiting, so it gives way */
    server_set avoided;
};

/* Copies a route so that it outlives its query: the address that it points to goes to `room`. */
static inline void route_keep(struct route *kept, union address *room, const struct route *route)
{
    *kept = *route;
    if (route->original != NULL) {
        *room = *route->original;
        kept->original = room;
    }
}

struct upstreams;

struct server;

/* Makes the transport by which `server` is asked in `protocol`. NULL without memory. */
typedef struct transport *transport_maker(struct server *server, const struct protocol *protocol);

/* Makes one worker's upstreams, which have no socket yet. `udp_sockets_max` bounds the UDP queries
 * in flight to one server. `make_transport` is usually transport_new. The policy must last until
 * the next is adopted. NULL without memory. */
struct upstreams *upstreams_new(struct loop *loop, const struct policy *policy, struct stats *stats,
                                size_t udp_sockets_max, transport_maker *make_transport);

/* Makes a policy's groups, for upstreams_adopt or else upstream_plan_free. Servers that are already
 * in use are shared, with their connections. The plan borrows the policy. NULL without memory. */
struct upstream_plan *upstreams_prepare(struct upstreams *upstreams, const struct policy *policy);

/* Frees a plan that was not adopted. Does nothing for NULL. */
void upstream_plan_free(struct upstream_plan *plan);

/* Takes the plan over. Queries under way go on as they began; the old policy is no longer used. */
void upstreams_adopt(struct upstreams *upstreams, struct upstream_plan *plan);

/* This host's addresses or routes have changed: connections that they no longer fit are replaced,
 * and servers that are down are probed at once. */
void upstreams_follow_network(struct upstreams *upstreams);

/* Fails whatever still waits, with calls to the waiters before it returns, closes every connection,
 * and frees the upstreams. Does nothing for NULL. */
void upstreams_free(struct upstreams *upstreams);

/* Asks the parsed query, which has a question, with the DO bit that `dnssec_ok` gives. It keeps
 * neither `route` nor `query`. The waiter needs its handlers set, and gets exactly one final call.
 * False, with no call, without memory, at a limit, if every server is avoided, or during
 * upstreams_free. */
bool upstream_ask(struct upstreams *upstreams, const struct route *route,
                  const struct message *query, bool dnssec_ok, struct waiter *waiter);

/* As upstream_ask, for AXFR and IXFR. The waiter gets each message in turn, and needs all four
 * handlers. Its `link` is not used, so it must last until its final call. */
bool upstream_transfer(struct upstreams *upstreams, const struct route *route,
                       const struct message *query, struct waiter *waiter);

/* Looks `name` up through the validator: a response has AD if it is secure. The result and the
 * waiter are as for upstream_ask. */
typedef bool validating_ask(void *context, const struct route *route, const struct name *name,
                            uint16_t type, struct waiter *waiter);

/* Has the upstreams call `ask`, with `context`, for what they look up themselves, where the policy
 * validates. */
void upstreams_validate_with(struct upstreams *upstreams, validating_ask *ask, void *context);
