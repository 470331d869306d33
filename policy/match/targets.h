/* The policy's view of one name or address in a response, for the checks of answers and records. */
#pragma once

#include "dnsweir/dns/service_binding.h"
#include "dnsweir/policy/match/response_check.h"

/* Decides the check's query as if it were for this name and type. */
struct decision decide_as_asked(const struct response_check *check, const struct name *name,
                                uint16_t type);

/* The way of a target that no rule of its own takes, after a name with this decision. It has none
 * of the decision's offsets, which fit only that name. */
struct decision way_after(const struct decision *decision);

/* Sets the check's `asked` and `answered`. Most responses hold nothing that they are needed for. */
void need_decisions(struct response_check *check);

/* Sets `verdict` to the decision for a name that the response leads to, and says whether that
 * overrules the upstream. A rule without names is about the client's questions alone. */
enum finding_kind judge_target(struct response_check *check, const struct name *target,
                               uint16_t type, struct decision *verdict);

/* True, with the `verdict`, if the binding names a target that is blocked. */
bool leads_to_blocked(struct response_check *check, const struct service_binding *binding,
                      uint16_t type, struct decision *verdict);

/* True unless `rebinding` forbids private addresses in this response. */
bool allows_private_addresses(struct response_check *check);

/* True if the record has a private address that `rebinding` forbids. */
bool is_rebinding(struct response_check *check, const struct record *record);
