/* Finds private addresses in records, and tells the operator's own names from public ones. */
#include "rebinding.h"

#include "dnsweir/dns/service_binding.h"
#include "dnsweir/policy/match/name_tree.h"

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

static bool holds_private(const uint8_t *data, size_t size, size_t address_size)
{
    for (size_t at = 0; at + address_size <= size; at += address_size) {
        if (is_private(data + at, address_size))
            return true;
    }
    return false;
}

bool record_has_private_address(const uint8_t *wire, const struct record *record)
{
    struct service_binding binding;
    const struct hint *hints = binding.hints;

    if (type_is_address(record->type))
        return holds_private(wire + record->data, record->end - record->data,
                             record->type == DNS_TYPE_A ? sizeof(struct in_addr)
                                                        : sizeof(struct in6_addr));
    /* Browsers connect to hints as they would to addresses. */
    return type_is_service_binding(record->type) && service_binding_read(&binding, wire, record) &&
           (holds_private(hints[HINT_IPV4].addresses, hints[HINT_IPV4].size,
                          sizeof(struct in_addr)) ||
            holds_private(hints[HINT_IPV6].addresses, hints[HINT_IPV6].size,
                          sizeof(struct in6_addr)));
}

/* A zone that a rule sends to a group of its own is a private one. */
bool name_may_be_private(const struct policy *policy, const struct name *name,
                         const struct decision *decision)
{
    struct name_hit hits[NAME_HITS_MAX];

    return (decision->is_by_name && decision->group != GROUP_DEFAULT &&
            name->wire[decision->match_offset] != 0) ||
           name_tree_find(policy->rebinding_exceptions, name, hits) > 0 ||
           policy_knows_as_special(policy, name);
}

bool name_is_guessable(const struct policy *policy, const struct policy_query *query,
                       const struct name *name)
{
    /* RFC 6762 appendix G, and the default of many systems. */
    static const char *const private_use[] = {
        "\10intranet", "\10internal", "\7private", "\4corp", "\4home", "\3lan", "\13localdomain"};
    struct policy_query for_top = *query;
    struct name top;

    name_ancestor(&top, name, 1);
    for (size_t i = 0; i < sizeof private_use / sizeof *private_use; i++) {
        if (top.size == strlen(private_use[i]) + 1 &&
            memcmp(top.wire, private_use[i], top.size) == 0)
            return true;
    }
    for_top.name = &top;
    struct decision decision = policy_decide(policy, &for_top);
    return policy_knows_as_special(policy, name) ||
           (decision.is_by_name && decision.match_offset == 0 &&
            (decision.action == ACTION_ANSWER || decision.group != GROUP_DEFAULT));
}
