/* Each client's allowance of UDP queries, shared by all workers. Safe from any thread. */
#pragma once

#include "dnsweir/policy/match/policy.h"

struct rate_limiter;

/* NULL without memory. */
struct rate_limiter *rate_limiter_new(void);
void rate_limiter_free(struct rate_limiter *limiter);

/* False if the query is beyond the client's allowance. `now` is in microseconds. */
bool rate_limiter_admits(struct rate_limiter *limiter, const struct rate_limit_config *config,
                         const union address *client, uint64_t now);
