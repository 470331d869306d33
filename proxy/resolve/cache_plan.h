/* Whether a query is cached and validated, and under which key. */
#pragma once

#include "answer.h"

struct cache_plan {
    uint64_t scope; /* who is asked, and under which anchors */
    uint8_t kind;   /* a sum of cache_kind */
    bool is_built;  /* the proxy writes the answer anew, cached or not */
    bool is_cached;
    bool is_exempt;             /* from validation, by a rule */
    struct relay_options relay; /* for whatever answers it; this also says if it is validated */
};

/* Decides how `query`, which goes by `route`, is cached, validated and relayed under the policy in
 * force. `is_exempt` says that a rule has turned validation off for it. */
struct cache_plan cache_plan_for(struct request *request, const struct message *query,
                                 const struct route *route, bool is_exempt);

/* The scope of what comes by `route`. What has different scopes is never mixed. */
uint64_t scope_for(const struct resolver *resolver, const struct route *route, bool is_validated);

/* The scope of the request's answer. A verdict also rests on the routes for its keys, so where
 * those differ between clients, they are part of it. */
uint64_t answer_scope_for(struct request *request, const struct route *route, bool is_validated);

/* The key of the answer to this question. It borrows the name. */
static inline struct cache_key cache_plan_key(const struct cache_plan *plan,
                                              const struct cache *cache,
                                              const struct message *query)
{
    return cache_key(cache, plan->scope, &query->name, query->type, plan->kind);
}
