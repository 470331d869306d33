/* RFC 5011's active refresh: asks for each anchored zone's keys in time, and tells the trust store.
 * One worker does it for all. */
#pragma once

#include "dnsweir/validator/validator.h"

struct anchor_refresh;

/* It idles unless the policy validates and has a state file. NULL without memory. */
struct anchor_refresh *anchor_refresh_new(struct validator *validator, const struct policy *policy);
void anchor_refresh_follow_policy(struct anchor_refresh *refresh, const struct policy *policy);

/* After upstreams_free. Takes NULL too. */
void anchor_refresh_free(struct anchor_refresh *refresh);
