/* Weighs the rule for a name in a response against the rule that took the question. */
#include "targets.h"

#include "dnsweir/policy/match/rule_set.h"
#include "rebinding.h"

struct decision decide_as_asked(const struct response_check *check, const struct name *name,
                                uint16_t type)
{
    struct policy_query query = check->query;

    query.name = name;
    query.type = type;
    return policy_decide(check->policy, &query);
}

struct decision way_after(const struct decision *decision)
{
    return (struct decision){
        .action = ACTION_FORWARD,
        .rule_index = decision->rule_index,
        .sensitive = decision->sensitive,
        .group = decision->keeps_aliases || !decision->is_by_name ? decision->group : GROUP_DEFAULT,
        .keeps_aliases = decision->keeps_aliases,
        .log = decision->log};
}

void need_decisions(struct response_check *check)
{
    const struct name *answered = &check->response->name;

    if (check->has_decisions)
        return;
    check->has_decisions = true;
    check->asked = policy_decide(check->policy, &check->query);
    check->answered = check->query.name == answered
                          ? check->asked
                          : decide_as_asked(check, answered, check->query.type);
    /* An exception has lifted that name's block. */
    if (action_is_local(check->answered.action))
        check->answered = way_after(&check->asked);
}

static bool is_excepted(const struct response_check *check, const struct decision *block)
{
    return check->asked.rule_index <= block->rule_index ||
           (block->list != NULL && !entry_is_important(block->list_entry_kind) &&
            rule_set_excepts(check->policy->rules, check->policy->lists->names, block->rule_index,
                             check->query.name));
}

enum finding_kind judge_target(struct response_check *check, const struct name *target,
                               uint16_t type, struct decision *verdict)
{
    *verdict = decide_as_asked(check, target, type);
    if (verdict->by == DECIDED_BY_SPECIAL_USE) {
        /* An office may well have its hosts under `local`. */
        need_decisions(check);
        return check->answered.keeps_aliases && !verdict->sensitive ? FINDING_NONE
                                                                    : FINDING_REDIRECT;
    }
    if (action_is_local(verdict->action)
            ? !verdict->is_by_name
            : verdict->action == ACTION_PASS || check->policy->group_count == 1)
        return FINDING_NONE;

    need_decisions(check);
    const struct decision *answered = &check->answered;
    if (decision_withholds(verdict))
        return is_excepted(check, verdict) ? FINDING_NONE : FINDING_BLOCK;
    bool is_earlier = answered->rule_index < verdict->rule_index;
    if (verdict->action == ACTION_ANSWER)
        return is_earlier && answered->keeps_aliases ? FINDING_NONE : FINDING_REDIRECT;
    /* A rule that names no other group is an exception to those that route a whole client. */
    bool is_kept = is_earlier && (answered->keeps_aliases || answered->group == GROUP_DEFAULT);
    return verdict->group == answered->group || (is_kept && !verdict->is_by_name)
               ? FINDING_NONE
               : FINDING_REDIRECT;
}

bool leads_to_blocked(struct response_check *check, const struct service_binding *binding,
                      uint16_t type, struct decision *verdict)
{
    return !binding->is_for_owner &&
           judge_target(check, &binding->target, type, verdict) == FINDING_BLOCK;
}

bool allows_private_addresses(struct response_check *check)
{
    if (check->policy->rebinding_exceptions == NULL)
        return true;
    need_decisions(check);
    return name_may_be_private(check->policy, check->query.name, &check->asked) ||
           name_may_be_private(check->policy, &check->response->name, &check->answered);
}

bool is_rebinding(struct response_check *check, const struct record *record)
{
    return check->policy->rebinding_exceptions != NULL &&
           record_has_private_address(check->response->wire, record) &&
           !allows_private_addresses(check);
}
