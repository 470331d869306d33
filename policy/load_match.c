/* Reads a rule's `match`, and warns if no query can meet it. */
#include "dnsweir/policy/match/rule_set.h"
#include "dnsweir/policy/match/special_use.h"
#include "list_file.h"
#include "sections.h"

#include "dnsweir/dns/mnemonic.h"

#include <stdlib.h>

/* Every type with a mnemonic lies below, but for the obsolete TA and DLV. */
enum { NAMED_TYPES_END = 262 };

struct matching {
    struct loader *loader;
    struct rule_set *set;
    size_t index;
    const struct rule *shadow; /* an earlier rule that takes some of its names */
    bool is_reachable;
};

static void add_key(const struct matching *matching, enum property property, struct key key)
{
    if (!rule_set_add_key(matching->set, matching->index, property, key))
        allocated(matching->loader, NULL);
}

static void report_type(struct loader *loader, const struct node *node)
{
    struct choices types = {.typed = node_text(node)};
    char buffer[MNEMONIC_SIZE];

    for (unsigned type = 1; type < NAMED_TYPES_END; type++) {
        const char *word = type_to_text((uint16_t)type, buffer);
        if (word != buffer)
            choices_add(&types, word, NULL);
    }
    report_value(loader, node, choices_hint(&types, NULL),
                 "a record type such as \"AAAA\" or \"TYPE65\", or a number up to 65535");
}

static void read_types(const struct matching *matching, const struct node *list)
{
    read_count(matching->loader, list);
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        uint32_t number = 0;
        uint16_t type = 0;
        if (node_to_number(item, 0, UINT16_MAX, &number))
            add_key(matching, BY_TYPE, key_for_number((uint16_t)number));
        else if (node_text(item) != NULL && type_from_text(node_text(item), &type))
            add_key(matching, BY_TYPE, key_for_number(type));
        else
            report_type(matching->loader, item);
    }
}

static bool is_offered(const struct startup_config *startup, const struct protocol *protocol)
{
    bool offered = protocol->is_intercepted && startup->intercept.mode != INTERCEPT_OFF;

    for (size_t i = 0; i < startup->listen_count; i++) {
        const struct listen_config *entry = &startup->listen[i];
        offered |=
            entry->protocol == protocol || (entry->also_serves_udp && protocol->id == PROTOCOL_UDP);
    }
    return offered;
}

static void read_transports(const struct matching *matching, const struct node *list)
{
    const char *words[PROTOCOL_COUNT + 1] = {0};
    bool any_is_offered = read_count(matching->loader, list) == 0;

    for (unsigned i = 0; i < PROTOCOL_COUNT; i++)
        words[i] = protocols[i].name;
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        unsigned transport = read_word(matching->loader, item, words, PROTOCOL_UDP);
        add_key(matching, BY_TRANSPORT, key_for_number((uint16_t)transport));
        any_is_offered |= is_offered(matching->loader->policy->startup, &protocols[transport]);
    }
    if (!any_is_offered)
        warn(matching->loader, list, "the rule can never match: nothing listens on this transport");
}

static bool overlaps_allow(const struct policy *policy, const struct key *client)
{
    bool overlaps = policy->startup->intercept.mode != INTERCEPT_OFF &&
                    (policy->allows_intercepted || policy->startup->intercept.local);

    for (size_t i = 0; i < policy->allow_count && !overlaps; i++) {
        struct key allowed = key_for_prefix(&policy->allow[i]);
        overlaps = key_covers(&allowed, client) || key_covers(client, &allowed);
    }
    return overlaps;
}

static void read_addresses(const struct matching *matching, const struct node *list,
                           enum property property)
{
    struct prefix *prefixes = NULL;
    size_t count = read_prefixes(matching->loader, list, &prefixes);
    bool any_is_served = count == 0 || property != BY_CLIENT;

    for (size_t i = 0; i < count; i++) {
        struct key key = key_for_prefix(&prefixes[i]);
        add_key(matching, property, key);
        any_is_served = any_is_served || overlaps_allow(matching->loader->policy, &key);
    }
    if (!any_is_served)
        warn(matching->loader, list, "the rule can never match: \"allow\" admits no such client");
    free(prefixes);
}

static void read_interface_keys(const struct matching *matching, const struct node *list)
{
    struct interface_pattern *patterns = NULL;
    size_t count = read_interfaces(matching->loader, list, &patterns);

    for (size_t i = 0; i < count; i++)
        add_key(matching, BY_INTERFACE, key_for_interface(patterns[i].name, patterns[i].is_prefix));
    free(patterns);
}

static void look_for_shadow(struct matching *matching, const struct name *name, bool exact,
                            uint8_t zone_offset, uint32_t listed)
{
    if (matching->is_reachable)
        return;
    matching->shadow = rule_set_find_shadow(matching->set, &matching->set->rules[matching->index],
                                            name, exact, zone_offset, listed);
    matching->is_reachable = matching->shadow == NULL;
}

static void read_names(struct matching *matching, const struct node *list, bool exact)
{
    struct loader *loader = matching->loader;

    read_count(loader, list);
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        struct name name;
        uint8_t offset = 0;
        if (!read_name(loader, item, &name))
            continue;
        const struct special_zone *zone =
            special_use_find(loader->policy->special_use, &name, &offset);
        if (zone != NULL && zone->sensitive &&
            matching->set->rules[matching->index].action == ACTION_ANSWER)
            report_value(loader, item, "nobody may make up answers under this peer-to-peer TLD",
                         "another name, or the action forward");
        look_for_shadow(matching, &name, exact,
                        zone != NULL && !zone->disabled ? offset : OUTSIDE_ZONES, 0);
        if (!rule_set_add_name(matching->set, matching->index, &name, exact) ||
            !rule_set_add_implied(matching->set, matching->index, &name, exact))
            allocated(loader, NULL);
    }
}

static void read_lists(struct matching *matching, const struct node *list)
{
    const struct policy *policy = matching->loader->policy;

    read_count(matching->loader, list);
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        uint16_t index = 0;
        if (!load_list(matching->loader, item, &index))
            continue;
        /* What an earlier rule's exceptions let through may still be this one's. */
        bool has_exceptions = false;
        for (size_t i = 0; i < policy->lists->count; i++)
            has_exceptions |= policy->lists->reports[i].exceptions > 0;
        look_for_shadow(matching, NULL, false, OUTSIDE_ZONES,
                        has_exceptions ? 0 : matching->set->rules_of_list[index]);
        if (!rule_set_add_list(matching->set, matching->index, index))
            allocated(matching->loader, NULL);
    }
}

void load_match(struct loader *loader, const struct node *rule_node, const struct node *node,
                size_t index)
{
    struct matching matching = {.loader = loader, .set = loader->policy->rules, .index = index};
    struct object match = object_open(loader, node);
    const struct node *names = object_get(&match, "name");
    const struct node *suffixes = object_get(&match, "suffix");
    const struct node *lists = object_get(&match, "list");

    read_addresses(&matching, object_get(&match, "client"), BY_CLIENT);
    read_types(&matching, object_get(&match, "type"));
    read_interface_keys(&matching, object_get(&match, "interface"));
    read_addresses(&matching, object_get(&match, "server"), BY_SERVER);
    read_transports(&matching, object_get(&match, "transport"));
    read_names(&matching, names, true);
    read_names(&matching, suffixes, false);
    read_lists(&matching, lists);
    if (names == NULL && suffixes == NULL && lists == NULL) {
        look_for_shadow(&matching, NULL, false, OUTSIDE_ZONES, 0);
        rule_bits_add(&matching.set->nameless, index);
    }
    if (matching.shadow != NULL && matching.shadow->name != NULL)
        warn(loader, rule_node,
             "the rule can never match: earlier ones, such as %s, take all its queries",
             quote(matching.shadow->name).text);
    object_close(&match);
}
