/* The answer to a forwarded query: from the cache, or from an upstream and through the validator.
 */
#pragma once

#include "request.h"

struct cache_plan {
    uint64_t scope; /* who is asked, and under which anchors */
    uint8_t kind;   /* a sum of cache_kind */
    bool is_cached;
    bool is_validated;
};

/* A request that waits. */
struct lookup {
    struct request request;
    struct cache_plan plan;
    struct route route;
    union address original; /* where route.original points */
    unsigned generation;    /* of the policy that gave the route */
    struct waiter waiter;
    struct flood_ticket ticket;
    struct alarm stale;
    struct alarm deadline;
    bool is_detached; /* the client has its reply, and only the cache gains from going on */
    bool is_own;      /* the proxy itself asks, by a fixed route */
    struct list own_waiters;

    struct validation validation;
    uint8_t *parked; /* the response, while keys are fetched */
    size_t parked_size;
    struct verdict *bogus; /* on an earlier response, while another server is asked */

    size_t query_size; /* 0 for transfers and opaque messages, which are sent just once */
    uint8_t query[];
};

/* lookup_start.c: true if a copy of the request now waits. */
bool lookup_start(struct request *request, const struct message *query, const struct route *route);

/* lookup.c */

/* It copies all that it is given. NULL without memory, or if too many are waiting. */
struct lookup *lookup_new(const struct request *request, const struct message *query,
                          const struct route *route, const struct cache_plan *plan);

/* Marks it detached and drops its channel, keeping what later decisions need to know of the client.
 */
void lookup_forget_channel(struct lookup *lookup);

/* False if no server is left, or a limit is reached. The second sends the query that it kept. */
bool lookup_send(struct lookup *lookup, const struct message *query);
bool lookup_ask(struct lookup *lookup);

void lookup_question(const struct lookup *lookup, struct message *query);

/* Takes the route and the scope of the policy in force. False if that forwards it no longer. */
bool lookup_follow_policy(struct lookup *lookup);

/* lookup_end.c */

/* Each is the end of the lookup. Only the first leaves its channel alone; only the last two reply.
 */
void lookup_discard(struct lookup *lookup);
void lookup_finish(struct lookup *lookup, bool copy_waits);
void lookup_answer(struct lookup *lookup, const struct message *response, enum edns_error error);
void lookup_fail(struct lookup *lookup, enum failure_kind kind, enum edns_error error,
                 const char *text);

/* The same for an upstream's own error, for which the cache may stand in. */
void lookup_relay_error(struct lookup *lookup, const struct message *response);

/* What the resolver's parts call back. */
void lookup_on_turn(struct flood_ticket *ticket, bool may_ask);
void lookup_on_stale(struct alarm *alarm);
void lookup_on_deadline(struct alarm *alarm);
bool lookup_for_upstreams(void *resolver, const struct route *route, const struct message *query,
                          struct waiter *waiter);

/* deliver.c: true if a copy of the request now waits, since a rule led it elsewhere. */
bool deliver(struct request *request, const struct message *response, enum edns_error error);

/* treatment.c */

/* Also tells the request what its reply must leave out. */
struct cache_plan cache_plan_for(struct request *request, const struct message *query,
                                 const struct route *route);

uint64_t scope_for(const struct resolver *resolver, const struct route *route, bool is_validated);

/* cached.c: all use resolver.scratch, where a message that they give stays until the next. */

struct cached {
    struct cache_hit hit;
    struct message message; /* unless it is a miss or a failure */
};

void cached_find(struct cached *cached, struct request *request, const struct cache_plan *plan,
                 const struct message *query);

/* An upstream's NOERROR or NXDOMAIN that is not validated. */
void cached_store_plain(struct resolver *resolver, const struct cache_plan *plan,
                        const struct message *response);

/* Writes what is wanted of the view, and keeps it if `plan` says so. False if it is too
 * large. */
bool cached_store(struct message *written, struct resolver *resolver, const struct cache_plan *plan,
                  struct rrset_view *view, uint16_t flags, enum edns_error error);

/* synthesis.c: the same goes for these. */

bool synthesise(struct message *answer, struct request *request, const struct route *route,
                const struct cache_plan *plan, const struct message *query);
void synthesis_learn(struct resolver *resolver, uint64_t scope, struct rrset_view *view,
                     const struct verdict *verdict, uint16_t flags);

/* validation.c: takes the lookup on to its end. */
void validate_response(struct lookup *lookup, const struct message *response);

/* Logs and fails a lookup that has `bogus`. */
void validation_give_up(struct lookup *lookup);
