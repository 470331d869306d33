/* A question that no client sent: an alias's target, or a lookup of the proxy's own. */
#pragma once

#include "answer.h"

/* One of `decision` and `route` is NULL. */
struct subquery {
    const struct name *name;
    uint16_t type;
    const struct decision *decision; /* the policy's, which sends the name to a group */
    const struct route *route;       /* the proxy's own: validated, never cached or held back */
};

/* Looks the name up for an open request, with that request's DO and CD bits, through the cache and
 * the upstreams. It keeps no pointer to `subquery`. The result is STAGE_DONE, or STAGE_PENDING if
 * the request's `resume` will get the answer. */
enum stage_result subquery_start(struct request *request, const struct subquery *subquery,
                                 struct answer *answer);

/* Runs a validated subquery for the upstreams themselves. It is given to upstreams_validate_with,
 * with the resolver as the context. */
validating_ask subquery_for_upstreams;
