/* Anchors that start or stop being valid while the proxy runs. */
#pragma once

#include "dnsweir/validator/trust_store.h"

/* True if any of the anchors is valid only from or until some date. */
bool anchors_have_dates(const struct anchor_set *set);

/* The wall clock has gone from `before` to `now`, in either direction. Logs each anchor that has
 * started or stopped being valid, and begins a new epoch in the store if one has. */
void anchors_follow_clock(const struct anchor_set *set, struct trust_store *store, int64_t before,
                          int64_t now);
