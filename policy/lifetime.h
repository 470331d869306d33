/* Policies that are empty, and policies that share their parts with another. */
#pragma once

#include "dnsweir/policy/load.h"

/* Returns an empty policy for a loader to fill, which policy_free takes at any stage; or NULL
 * without memory. */
struct policy *policy_new(void);

/* Returns a policy with the same settings, whose `startup`, `lists` and groups can be replaced
 * without touching `from`; or NULL without memory. */
struct policy *policy_copy(const struct policy *from);

/* Releases and frees the group's servers. Its name stays. */
void group_config_clear(struct group_config *group);
