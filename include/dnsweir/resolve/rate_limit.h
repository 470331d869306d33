/* Each client's allowance of UDP queries, shared by all workers. Safe from any thread. */
#pragma once

#include "dnsweir/policy/match/policy.h"

struct rate_limiter;

/* Makes a limiter in which every client has its full allowance. NULL without memory. */
struct rate_limiter *rate_limiter_new(void);

/* Frees a limiter that no worker uses any longer. Does nothing for NULL. */
void rate_limiter_free(struct rate_limiter *limiter);

/* Charges one query to the client. False, with nothing charged, if that is beyond its allowance.
 * The config's queries_per_second must not be 0. `now` is in microseconds. */
bool rate_limiter_admits(struct rate_limiter *limiter, const struct rate_limit_config *config,
                         const union address *client, uint64_t now);
