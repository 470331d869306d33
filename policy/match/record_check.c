/* Finds the single records and hints that would tell a client what the rules keep from it. */
#include "targets.h"

/* True if a query for these addresses of `host` would not be answered by the same upstream. Another
 * upstream is no reason to break a signature. */
static bool overrules_addresses(struct response_check *check, const struct name *host,
                                uint16_t type)
{
    struct decision verdict = decide_as_asked(check, check->query.name, type);

    return action_is_local(verdict.action) ||
           (judge_target(check, host, type, &verdict) != FINDING_NONE &&
            (action_is_local(verdict.action) || !check->response->is_signed));
}

static unsigned check_binding(struct response_check *check, const struct record *record)
{
    struct service_binding binding;
    struct decision verdict;
    unsigned lost = 0;

    /* A lenient client might find in a malformed one what the policy forbids. */
    if (!service_binding_read(&binding, check->response->wire, record))
        return check->policy->rule_count > 0 || check->policy->rebinding_exceptions != NULL
                   ? RECORD_DROPPED
                   : 0;
    if (leads_to_blocked(check, &binding, record->type, &verdict))
        return RECORD_DROPPED;
    for (unsigned family = 0; family < HINT_FAMILIES; family++) {
        if (binding.hints[family].size > 0 &&
            overrules_addresses(check, &binding.target,
                                family == HINT_IPV4 ? DNS_TYPE_A : DNS_TYPE_AAAA))
            lost |= 1U << family;
    }
    return lost;
}

unsigned response_check_record(struct response_check *check, enum dns_section section,
                               const struct record *record)
{
    const struct message *response = check->response;
    bool is_address = type_is_address(record->type);
    struct decision verdict;
    struct name owner;

    if (record->class != DNS_CLASS_IN || !(is_address || type_is_service_binding(record->type)))
        return 0;
    name_from_wire(&owner, response->wire, record->end, &(size_t){record->start});
    if (is_address && section == DNS_ANSWER && response->type != DNS_TYPE_ANY &&
        name_equal(&owner, &response->name))
        return 0;
    if (is_rebinding(check, record))
        return RECORD_DROPPED;
    if (is_address)
        return overrules_addresses(check, &owner, record->type) ? RECORD_DROPPED : 0;
    if (section != DNS_ANSWER &&
        judge_target(check, &owner, record->type, &verdict) != FINDING_NONE)
        return RECORD_DROPPED;
    return check_binding(check, record);
}
