/* The netfilter rules and the policy routing that bring queries to the proxy. */
#pragma once

#include "dnsweir/policy/match/intercept_config.h"

#include <stdio.h>

struct firewall_plan {
    const struct intercept_config *config; /* not INTERCEPT_OFF */
    unsigned queue_count;
};

/* Each is false after saying why on standard error. */

bool firewall_print(const struct firewall_plan *plan, FILE *out);

/* Replaces any earlier rules of ours. After a failure the rules are as they were. */
bool firewall_apply(const struct firewall_plan *plan);

/* Removes our rules of every mode and backend. */
bool firewall_remove(void);
