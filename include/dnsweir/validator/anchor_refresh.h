/* RFC 5011's active refresh: asks for each anchored zone's keys in time, and tells the trust store.
 * It also watches the anchors' dates. One worker does it for all. */
#pragma once

#include "dnsweir/validator/validator.h"

struct anchor_refresh;

/* Starts the refresh on the validator's loop. It idles unless the policy validates, and has a state
 * file or an anchor with dates. It borrows the validator, and the policy until the next. NULL
 * without memory. */
struct anchor_refresh *anchor_refresh_new(struct validator *validator, const struct policy *policy);

/* Borrows `policy` instead of the old one. The response to a query under way is ignored, and other
 * anchors start the schedule afresh. */
void anchor_refresh_follow_policy(struct anchor_refresh *refresh, const struct policy *policy);

/* Frees it, after upstreams_free has ended its query. Does nothing for NULL. */
void anchor_refresh_free(struct anchor_refresh *refresh);
