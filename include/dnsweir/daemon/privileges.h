/* The capabilities that interception needs, and giving up all others. */
#pragma once

#include "dnsweir/policy/match/policy.h"

/* The name of a capability that the set-up of `config` needs and the process lacks, or NULL. */
const char *privileges_missing(const struct intercept_config *config);

/* True if the process has CAP_NET_ADMIN now. */
bool privileges_can_change_firewall(void);

/* Becomes `user`, if the policy has one, with only the capabilities that serving needs and no way
 * to gain more. There must be no other thread yet. False after logging why not. */
bool privileges_drop(const struct policy *policy);
