/* Which addresses are private, and which names may have them. */
#pragma once

#include "dnsweir/policy/match/decision.h"

/* True if the record of `wire` has a private address, as its data or in a hint. */
bool record_has_private_address(const uint8_t *wire, const struct record *record);

/* True if `name`, with its `decision`, may have private addresses. The policy must block them. */
bool name_may_be_private(const struct policy *policy, const struct name *name,
                         const struct decision *decision);

/* True for a name of the kind that every LAN has, so that a stranger can guess it: one in a
 * special-use zone, or under a top-level domain that is in private use, or that a rule takes as a
 * whole for the client of `query`. */
bool name_is_guessable(const struct policy *policy, const struct policy_query *query,
                       const struct name *name);
