/* Checks an upstream's answer against the policy: blocked CNAME targets, and private addresses. */
#include "dnsweir/policy/match/decision.h"

#include "dnsweir/policy/match/rule_set.h"
#include "dnsweir/policy/match/special_use.h"

static bool is_private(const uint8_t *data, size_t size)
{
    static const struct prefix ranges[] = {
        {AF_INET, 8, {0}},         {AF_INET, 8, {10}},
        {AF_INET, 10, {100, 64}},  {AF_INET, 8, {127}},
        {AF_INET, 16, {169, 254}}, {AF_INET, 12, {172, 16}},
        {AF_INET, 16, {192, 168}}, {AF_INET6, 127, {0}},
        {AF_INET6, 7, {0xfc}},     {AF_INET6, 10, {0xfe, 0x80}},
    };
    union address address =
        address_from_bytes(size == sizeof(struct in_addr) ? AF_INET : AF_INET6, data, 0, 0);

    return prefixes_contain(ranges, sizeof ranges / sizeof *ranges, &address);
}

enum { TYPE_SVCB = 64, TYPE_HTTPS = 65, IPV4_HINT = 4, IPV6_HINT = 6 };

static bool holds_private(const uint8_t *data, size_t size, size_t address_size)
{
    for (size_t at = 0; at + address_size <= size; at += address_size) {
        if (is_private(data + at, address_size))
            return true;
    }
    return false;
}

/* Browsers connect to these as they would to A and AAAA records. */
static bool hints_at_private(const uint8_t *wire, const struct record *record)
{
    struct reader in = {.wire = wire, .size = record->end, .at = record->data};

    read_skip(&in, 2);
    read_skip_name(&in);
    while (!in.failed && in.at < in.size) {
        uint16_t key = read16(&in);
        uint16_t size = read16(&in);
        if (read_skip(&in, size) && (key == IPV4_HINT || key == IPV6_HINT) &&
            holds_private(wire + in.at - size, size,
                          key == IPV4_HINT ? sizeof(struct in_addr) : sizeof(struct in6_addr)))
            return true;
    }
    return false;
}

static bool leads_to_private(const uint8_t *wire, const struct record *record)
{
    size_t size = record->end - record->data;

    if (record->type == DNS_TYPE_A || record->type == DNS_TYPE_AAAA)
        return holds_private(wire + record->data, size,
                             record->type == DNS_TYPE_A ? sizeof(struct in_addr)
                                                        : sizeof(struct in6_addr));
    return (record->type == TYPE_SVCB || record->type == TYPE_HTTPS) &&
           hints_at_private(wire, record);
}

/* A zone that a rule sends to a group of its own is a private one. */
static bool may_be_private(const struct policy *policy, const struct name *name,
                           const struct decision *decision)
{
    struct name_hit hits[NAME_HITS_MAX];

    return (decision->is_by_name && decision->group != GROUP_DEFAULT &&
            name->wire[decision->match_offset] != 0) ||
           name_tree_find(policy->rebinding_exceptions, name, hits) > 0 ||
           special_use_find(policy->special_use, name, &(uint8_t){0}) != NULL;
}

static bool blocks_link(const struct policy *policy, struct policy_query query, size_t allowed_by,
                        const struct name *target, struct decision *verdict)
{
    const struct name *asked = query.name;

    query.name = target;
    *verdict = policy_decide(policy, &query);
    if (verdict->list != NULL && !entry_is_important(verdict->list_entry_kind) &&
        rule_set_excepts(policy->rules, policy->lists->names, verdict->rule_index, asked))
        return false;
    /* An `answer` is a block only as the sinkhole of a list. */
    return verdict->is_by_name && verdict->rule_index < allowed_by &&
           action_is_local(verdict->action) &&
           (verdict->action != ACTION_ANSWER || verdict->list != NULL);
}

bool policy_blocks_response(const struct policy *policy, const struct policy_query *query,
                            const struct message *response, struct decision *verdict,
                            struct name *culprit)
{
    struct reader in = message_records(response);
    struct decision own;
    bool knows_own = false;

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        bool is_link = policy->blocks_names && record.type == DNS_TYPE_CNAME &&
                       name_from_wire(culprit, in.wire, record.end, &(size_t){record.data});
        bool is_rebinding =
            policy->rebinding_exceptions != NULL && leads_to_private(in.wire, &record);
        if (!is_link && !is_rebinding)
            continue;
        if (!knows_own)
            own = policy_decide(policy, query);
        knows_own = true;
        if (is_link && blocks_link(policy, *query, own.rule_index, culprit, verdict)) {
            verdict->zone_offset = 0;
            verdict->sensitive |= own.sensitive;
            return true;
        }
        if (is_rebinding && !may_be_private(policy, query->name, &own)) {
            *culprit = *query->name;
            *verdict = (struct decision){.action = ACTION_NODATA,
                                         .by = DECIDED_BY_RULE,
                                         .rule = "rebinding",
                                         .rule_index = policy->rule_count,
                                         .sensitive = own.sensitive,
                                         .log = own.log};
            return true;
        }
    }
    return false;
}
