/* How often each rule of one policy has decided a query. The workers share it. */
#pragma once

#include "dnsweir/policy/match/decision.h"

struct rule_hits;

/* Makes a counter at zero for each rule of `policy`, which is not kept. NULL without memory. */
struct rule_hits *rule_hits_new(const struct policy *policy);

/* Frees counters that no worker uses any longer. Does nothing for NULL. */
void rule_hits_free(struct rule_hits *hits);

/* Adds one hit, from any thread. `rule` must be below the policy's rule_count. */
void rule_hits_count(struct rule_hits *hits, size_t rule);

/* Returns a rule's hits, from any thread. `rule` must be below the policy's rule_count. */
uint64_t rule_hits_of(const struct rule_hits *hits, size_t rule);

/* Adds the counts of the old policy, which no worker uses any longer. A rule keeps its count for as
 * long as it keeps its name, unless that name may have been another's. For the main thread. */
void rule_hits_carry(struct rule_hits *hits, const struct policy *policy,
                     const struct rule_hits *old_hits, const struct policy *old);
