/* Follows the answer section of an upstream's response, until a rule overrules it. */
#include "dnsweir/policy/match/response_check.h"

#include "rebinding.h"
#include "targets.h"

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
