/* Where a forwarded query goes, and how it is treated there and back. */
#pragma once

#include "cache_plan.h"

struct forwarding {
    struct route route; /* its `original` points into the request, or into a lookup */
    struct cache_plan plan;
    bool is_sensitive;     /* the log may show only its top-level domain */
    bool is_own;           /* the proxy itself asks, by a route that no rule gave */
    bool has_stale_answer; /* answer_from_cache has found one that has expired */
};

/* The route to the policy's group at this index. It points into the request. */
struct route route_to_group(struct request *request, size_t group);

/* Sets `forwarding` for a query that goes to the decision's group. */
void forward_to_group(struct forwarding *forwarding, struct request *request,
                      const struct message *query, const struct decision *decision);
