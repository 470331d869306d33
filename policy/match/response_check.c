/* Applies the rules to every name that an upstream's response leads to. */
#include "dnsweir/policy/match/response_check.h"

#include "dnsweir/dns/service_binding.h"
#include "dnsweir/policy/match/rule_set.h"
#include "rebinding.h"

static struct decision decide(const struct response_check *check, const struct name *name,
                              uint16_t type)
{
    struct policy_query query = check->query;

    query.name = name;
    query.type = type;
    return policy_decide(check->policy, &query);
}

/* The way of a target that no rule of its own takes, after a name with this decision. It has none
 * of the decision's offsets, which fit only that name. */
static struct decision way_after(const struct decision *decision)
{
    return (struct decision){
        .action = ACTION_FORWARD,
        .rule_index = decision->rule_index,
        .sensitive = decision->sensitive,
        .group = decision->keeps_aliases || !decision->is_by_name ? decision->group : GROUP_DEFAULT,
        .keeps_aliases = decision->keeps_aliases,
        .log = decision->log};
}

/* Most responses hold nothing that these are needed for. */
static void need_decisions(struct response_check *check)
{
    const struct name *answered = &check->response->name;

    if (check->has_decisions)
        return;
    check->has_decisions = true;
    check->asked = policy_decide(check->policy, &check->query);
    check->answered =
        check->query.name == answered ? check->asked : decide(check, answered, check->query.type);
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

/* Sets `verdict` to the decision for a name that the response leads to, and says whether that
 * overrules the upstream. A rule without names is about the client's questions alone. */
static enum finding_kind judge_target(struct response_check *check, const struct name *target,
                                      uint16_t type, struct decision *verdict)
{
    *verdict = decide(check, target, type);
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

static bool allows_private_addresses(struct response_check *check)
{
    if (check->policy->rebinding_exceptions == NULL)
        return true;
    need_decisions(check);
    return name_may_be_private(check->policy, check->query.name, &check->asked) ||
           name_may_be_private(check->policy, &check->response->name, &check->answered);
}

static bool is_rebinding(struct response_check *check, const struct record *record)
{
    return check->policy->rebinding_exceptions != NULL &&
           record_has_private_address(check->response->wire, record) &&
           !allows_private_addresses(check);
}

static enum finding_kind find_rebinding(const struct response_check *check, struct finding *finding)
{
    finding->name = check->response->name;
    finding->verdict = (struct decision){.action = ACTION_NODATA,
                                         .by = DECIDED_BY_RULE,
                                         .rule = "rebinding",
                                         .rule_index = check->policy->rule_count,
                                         .sensitive = check->asked.sensitive,
                                         .log = check->asked.log};
    return FINDING_BLOCK;
}

static enum finding_kind find_block(const struct response_check *check, struct finding *finding)
{
    finding->verdict.zone_offset = 0;
    finding->verdict.sensitive |= check->asked.sensitive;
    return FINDING_BLOCK;
}

/* Any site could make its name an alias for the router's, and so get round `rebinding`. */
static enum finding_kind find_redirect(struct response_check *check, struct finding *finding)
{
    enum action action = finding->verdict.action;

    need_decisions(check);
    finding->verdict.sensitive |= check->asked.sensitive;
    if (check->policy->rebinding_exceptions != NULL &&
        (type_is_address(check->query.type) || type_is_service_binding(check->query.type)) &&
        (!action_is_local(action) || action == ACTION_ANSWER || action == ACTION_LOOPBACK) &&
        name_is_guessable(check->policy, &check->query, &finding->name) &&
        !allows_private_addresses(check))
        return find_rebinding(check, finding);
    return FINDING_REDIRECT;
}

/* A CNAME's owner has DNSSEC records of its own. */
static bool follows_aliases(const struct message *response)
{
    return (response->class == DNS_CLASS_IN || response->class == DNS_CLASS_ANY) &&
           type_follows_aliases(response->type) && response->type != DNS_TYPE_RRSIG &&
           response->type != DNS_TYPE_NSEC;
}

static enum finding_kind check_alias(struct response_check *check, struct finding *finding)
{
    enum finding_kind kind =
        judge_target(check, &finding->name, check->query.type, &finding->verdict);

    if (kind == FINDING_BLOCK)
        return find_block(check, finding);
    return kind == FINDING_REDIRECT && follows_aliases(check->response)
               ? find_redirect(check, finding)
               : FINDING_NONE;
}

static bool leads_to_blocked(struct response_check *check, const struct service_binding *binding,
                             uint16_t type, struct decision *verdict)
{
    return !binding->is_for_owner &&
           judge_target(check, &binding->target, type, verdict) == FINDING_BLOCK;
}

/* An alias hands the whole service to its target, so a block of that is a block of the answer.
 * Other bindings are alternatives, and response_check_record drops them singly while one is left.
 */
static enum finding_kind check_bindings(struct response_check *check, struct finding *finding)
{
    const struct message *response = check->response;
    struct reader in = message_records(response);
    struct service_binding binding;
    unsigned usable = 0;
    unsigned blocked = 0;

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_reread(&in);
        if (record.type != response->type || !service_binding_read(&binding, in.wire, &record))
            continue;
        if (!leads_to_blocked(check, &binding, record.type, &finding->verdict)) {
            usable++;
            continue;
        }
        finding->name = binding.target;
        if (binding.is_alias)
            return find_block(check, finding);
        blocked++;
    }
    if (blocked == 0 || usable > 0)
        return FINDING_NONE;
    /* The name's own addresses still serve. */
    if (finding->verdict.action == ACTION_NXDOMAIN)
        finding->verdict.action = ACTION_NODATA;
    return find_block(check, finding);
}

/* The finding has the last alias's target, with a decision that has overruled nothing. */
static enum finding_kind find_continuation(struct response_check *check, struct finding *finding)
{
    need_decisions(check);
    if (action_is_local(finding->verdict.action))
        finding->verdict = way_after(&check->answered);
    return find_redirect(check, finding);
}

/* Where the aliases come in any order, a redirect must not hide a block that lies before it. */
static bool finds_blocked_alias(struct response_check *check, struct finding *finding)
{
    struct reader in = message_records(check->response);

    for (unsigned i = 0; i < check->response->counts[DNS_ANSWER]; i++) {
        struct record record = record_reread(&in);
        if (record.type == DNS_TYPE_CNAME &&
            name_from_wire(&finding->name, in.wire, record.end, &record.data) &&
            judge_target(check, &finding->name, check->query.type, &finding->verdict) ==
                FINDING_BLOCK)
            return true;
    }
    return false;
}

static bool has_soa(const struct message *response, struct reader *authority)
{
    for (unsigned i = 0; i < response->counts[DNS_AUTHORITY]; i++) {
        if (record_reread(authority).type == DNS_TYPE_SOA)
            return true;
    }
    return false;
}

static enum finding_kind find_implied(const struct response_check *check, struct finding *finding)
{
    static const struct local_records none = {0};

    finding->verdict = (struct decision){.action = ACTION_ANSWER,
                                         .by = DECIDED_BY_RULE,
                                         .rule_index = check->policy->rule_count,
                                         .records = &none,
                                         .log = LOG_QUERIES_NONE};
    return FINDING_REDIRECT;
}

enum finding_kind response_check_answer(struct response_check *check, bool is_built,
                                        struct finding *finding)
{
    const struct message *response = check->response;
    struct reader in = message_records(response);
    bool has_alias = false;
    bool has_data = false;

    if (!is_built && finds_blocked_alias(check, finding))
        return find_block(check, finding);
    if (response->counts[DNS_ANSWER] == 0)
        finding->name = response->name;
    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_reread(&in);
        has_data |= record.type == response->type;
        if (record.type == DNS_TYPE_CNAME &&
            name_from_wire(&finding->name, in.wire, record.end, &(size_t){record.data})) {
            enum finding_kind kind = check_alias(check, finding);
            if (kind != FINDING_NONE)
                return kind;
            has_alias = true;
        } else if (is_rebinding(check, &record)) {
            return find_rebinding(check, finding);
        }
    }
    if (has_data)
        return type_is_service_binding(response->type) ? check_bindings(check, finding)
                                                       : FINDING_NONE;
    if (response->rcode == DNS_NXDOMAIN && response->class == DNS_CLASS_IN &&
        (response->counts[DNS_ANSWER] == 0 || (is_built && has_alias)) &&
        policy_implies_name(check->policy, &finding->name))
        return find_implied(check, finding);
    return is_built && has_alias && response->rcode == DNS_NOERROR && follows_aliases(response) &&
                   !has_soa(response, &in)
               ? find_continuation(check, finding)
               : FINDING_NONE;
}

/* True if a query for these addresses of `host` would not be answered by the same upstream. Another
 * upstream is no reason to break a signature. */
static bool overrules_addresses(struct response_check *check, const struct name *host,
                                uint16_t type)
{
    struct decision verdict = decide(check, check->query.name, type);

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
