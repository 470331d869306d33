/* Weighs the rules, the special-use table and the DO policy for a query, and admits clients. */
#include "dnsweir/policy/match/decision.h"

#include "dnsweir/policy/match/rule_set.h"
#include "dnsweir/policy/match/special_use.h"

static enum do_bit_action do_bit_under(const struct do_bit_config *config,
                                       const struct policy_query *query)
{
    bool applies =
        query->dnssec_ok && query->udp_size != 0 && query->udp_size < config->min_bufsize;
    return applies ? config->action : DO_BIT_PASS;
}

static bool zone_applies(const struct policy *policy, const struct special_zone *zone,
                         uint8_t offset, const struct policy_query *query)
{
    bool asks_parent = offset == 0 && query->type == DNS_TYPE_DS && query->dnssec_ok &&
                       do_bit_under(&policy->do_bit, query) != DO_BIT_CLEAR;
    return !zone->disabled && !(zone->forward_ds && asks_parent);
}

static void follow_rule(struct decision *decision, const struct policy *policy,
                        const struct rule_match *match, const struct policy_query *query)
{
    const struct rule *rule = match->rule;

    decision->action = rule->action;
    decision->by = DECIDED_BY_RULE;
    decision->rule = rule->name;
    decision->rule_index = (size_t)(rule - policy->rules->rules);
    decision->is_by_name = match->is_by_name;
    decision->list = match->is_by_list ? &policy->lists->reports[match->listing.list] : NULL;
    decision->list_entry_kind = match->listing.kind;
    decision->match_offset = match->listing.offset;
    decision->group = rule->group;
    decision->keeps_aliases = rule->keeps_aliases;
    decision->is_insecure = rule->is_insecure;
    decision->records = &rule->records;
    decision->do_bit =
        rule->action == ACTION_PASS ? DO_BIT_PASS : do_bit_under(&rule->do_bit, query);
    decision->log = rule->log;
}

static bool has_anchor_within(const struct policy *policy, const struct name *name,
                              uint8_t zone_offset)
{
    const struct anchor *anchor = anchor_for(&policy->dnssec.anchors, name);
    return anchor != NULL && anchor->zone.size >= name->size - zone_offset;
}

static enum action action_in_zone(const struct policy *policy, const struct special_zone *zone,
                                  uint8_t offset, const struct name *name)
{
    bool denies =
        zone->action == ACTION_NXDOMAIN || (zone->action == ACTION_EMPTY_ZONE && offset != 0);

    return denies && !zone->sensitive &&
                   rule_set_implies(policy->rules, name, IMPLIED_BY_ANSWER | IMPLIED_BY_ROUTE)
               ? ACTION_NODATA
               : zone->action;
}

struct decision policy_decide(const struct policy *policy, const struct policy_query *query)
{
    struct decision decision = {
        .action = ACTION_FORWARD,
        .by = DECIDED_BY_DEFAULT,
        .rule_index = policy->rule_count,
        .group = GROUP_DEFAULT,
        .do_bit = do_bit_under(&policy->do_bit, query),
        .log = policy->log.queries,
    };
    uint8_t offset = 0;
    const struct special_zone *zone = special_use_find(policy->special_use, query->name, &offset);
    bool in_zone = zone != NULL && zone_applies(policy, zone, offset, query);
    struct rule_match match = rule_set_match(policy->rules, policy->lists->names, query,
                                             in_zone ? offset : OUTSIDE_ZONES);

    /* Disabling a zone changes who answers its names, not how private they are, nor that they are
     * not the operator's to make up. */
    decision.sensitive = zone != NULL && zone->sensitive;
    if (match.rule != NULL && !(decision.sensitive && match.rule->action == ACTION_ANSWER)) {
        follow_rule(&decision, policy, &match, query);
        /* The root denies such a zone, so nothing in it could ever validate. */
        decision.is_insecure |= in_zone && decision.action == ACTION_FORWARD &&
                                !has_anchor_within(policy, query->name, offset);
    } else if (in_zone || (zone != NULL && match.rule != NULL)) {
        decision.action = action_in_zone(policy, zone, offset, query->name);
        decision.by = DECIDED_BY_SPECIAL_USE;
        decision.rule = "special-use";
    }
    decision.zone_offset = in_zone || decision.sensitive ? offset : match.listing.offset;
    return decision;
}

struct decision policy_decide_for_self(const struct policy *policy, const struct name *name,
                                       uint16_t type)
{
    union address self = address_from_bytes(AF_INET6, &in6addr_loopback, 0, 0);
    struct policy_query query = {.name = name,
                                 .type = type,
                                 .client = &self,
                                 .protocol = &protocols[PROTOCOL_UDP],
                                 .server = &self,
                                 .interface = "lo"};

    return policy_decide(policy, &query);
}

bool policy_implies_name(const struct policy *policy, const struct name *name)
{
    return policy->rule_count > 0 && rule_set_implies(policy->rules, name, IMPLIED_BY_ANSWER);
}

/* Not by the rules' places, so that it keeps its meaning across a reload. */
uint64_t policy_routes_of(const struct policy *policy, const struct policy_query *query)
{
    struct rule_bits rules;
    uint64_t sum = 0;

    rule_set_routes_of(policy->rules, query, &rules);
    for (size_t i = 0; 64 * i < policy->rule_count; i++) {
        for (uint64_t word = rules.words[i]; word != 0; word &= word - 1) {
            const struct rule *rule = &policy->rules->rules[64 * i + (size_t)__builtin_ctzll(word)];
            sum += rule->askers ^ policy->groups[rule->group].identity;
        }
    }
    return sum;
}

bool policy_admits_address(const struct policy *policy, const union address *client)
{
    return prefixes_contain(policy->allow, policy->allow_count, client);
}

bool policy_admits_interface(const struct policy *policy, const char *interface)
{
    const struct intercept_config *config = &policy->startup->intercept;

    /* The gateway's own queries may carry any of its addresses. */
    return config->mode != INTERCEPT_OFF &&
           ((config->local && strcmp(interface, "lo") == 0) ||
            (policy->allows_intercepted &&
             interface_patterns_match(config->interfaces, config->interface_count, interface)));
}

const char *policy_rule_name(const struct policy *policy, size_t index)
{
    return policy->rules->rules[index].name;
}

enum action policy_rule_action(const struct policy *policy, size_t index)
{
    return policy->rules->rules[index].action;
}

bool policy_knows_as_special(const struct policy *policy, const struct name *name)
{
    return special_use_find(policy->special_use, name, &(uint8_t){0}) != NULL;
}

bool policy_caches_nxdomain(const struct policy *policy, const struct name *name)
{
    const struct special_zone *zone = special_use_find(policy->special_use, name, &(uint8_t){0});

    return zone == NULL || zone->cache_nxdomain;
}

const char *const do_bit_words[] = {
    [DO_BIT_CLEAR] = "clear", [DO_BIT_FORMERR] = "formerr", [DO_BIT_PASS] = "pass", NULL};
