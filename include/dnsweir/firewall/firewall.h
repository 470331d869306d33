/* The netfilter rules and the policy routing that bring queries to the proxy. */
#pragma once

#include "dnsweir/policy/match/intercept_config.h"

#include <stdio.h>

struct firewall_plan {
    const struct intercept_config *config; /* not INTERCEPT_OFF */
    unsigned queue_count;
};

/* On failure, each function says why on standard error and returns false. */

/* Writes the plan's rules to `out`, as commands or an nft script. It changes nothing. */
bool firewall_print(const struct firewall_plan *plan, FILE *out);

/* Installs the plan's rules in place of any earlier ones of ours, and says so on standard output.
 * If they cannot be installed, the rules are as they were. It also fails, with the new rules in
 * force, if the other backend's old ones cannot be removed. */
bool firewall_apply(const struct firewall_plan *plan);

/* Removes our rules and routes, of every mode and backend. */
bool firewall_remove(void);
