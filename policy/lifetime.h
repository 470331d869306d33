/* Policies that are empty, and policies that share their parts with another. */
#pragma once

#include "dnsweir/policy/load.h"

/* One for a loader to fill, which policy_free takes at any stage. NULL without memory. */
struct policy *policy_new(void);

/* The same settings, in a policy whose `startup`, `lists` and groups can be replaced without
 * touching `from`. NULL without memory. */
struct policy *policy_copy(const struct policy *from);

/* Leaves the group without servers. */
void group_config_clear(struct group_config *group);
