/* Finds the first matching rule: gathers candidates by name and list, then filters them by each
 * other property. */
#include "dnsweir/policy/match/rule_set.h"

#include <stdlib.h>
#include <string.h>

struct key key_for_number(uint16_t number)
{
    return (struct key){16, {(uint8_t)(number >> 8), (uint8_t)number}};
}

struct key key_for_prefix(const struct prefix *prefix)
{
    struct key key = {(uint8_t)(8 + prefix->bits), {(uint8_t)prefix->family}};

    memcpy(key.bytes + 1, prefix->bytes, sizeof prefix->bytes);
    return key;
}

static struct key key_for_address(const union address *address)
{
    struct key key = {(uint8_t)(8 + 8 * address_byte_count(address)),
                      {(uint8_t)address->any.sa_family}};

    memcpy(key.bytes + 1, address_bytes(address), address_byte_count(address));
    return key;
}

/* A whole name includes its terminator. */
struct key key_for_interface(const char *name, bool is_prefix)
{
    size_t length = strnlen(name, IF_NAMESIZE - 1);
    struct key key = {.bits = (uint8_t)(8 * (length + !is_prefix))};

    memcpy(key.bytes, name, length);
    return key;
}

void rule_set_free(struct rule_set *set)
{
    if (set == NULL)
        return;
    for (size_t i = 0; i < set->count; i++) {
        free(set->rules[i].name);
        free(set->rules[i].records.bytes);
        for (size_t j = 0; j < PROPERTIES; j++)
            free(set->rules[i].asks[j].keys);
    }
    for (size_t i = 0; i < PROPERTIES; i++)
        name_tree_free(&set->indexes[i].sets);
    name_tree_free(&set->exact_names);
    name_tree_free(&set->suffixes);
    name_tree_free(&set->implied);

    free(set->chains.links);
    free(set->rules);
    free(set);
}

bool rule_set_add_name(struct rule_set *set, size_t rule, const struct name *name, bool exact)
{
    uint32_t *rules = name_tree_value(exact ? &set->exact_names : &set->suffixes, name);
    return rules != NULL && rule_chains_add(&set->chains, rules, rule);
}

bool rule_set_add_list(struct rule_set *set, size_t rule, uint16_t list)
{
    set->rules[rule].has_list = true;
    return rule_chains_add(&set->chains, &set->rules_of_list[list], rule);
}

bool rule_set_add_key(struct rule_set *set, size_t rule, enum property property, struct key key)
{
    struct key **keys = &set->rules[rule].asks[property].keys;
    size_t *count = &set->rules[rule].asks[property].count;

    if ((*count & (*count - 1)) == 0) {
        struct key *larger = reallocarray(*keys, 2 * *count + 1, sizeof **keys);
        if (larger == NULL)
            return false;
        *keys = larger;
    }
    (*keys)[(*count)++] = key;
    return key_index_add(&set->indexes[property], &set->chains, &key, rule);
}

/* What one name brings up, before a rule's other keys are considered. */
struct search {
    const struct rule_set *set;
    const struct name_set *lists;
    size_t words;
    bool is_for_ds;
    struct rule_bits candidates;
    struct name_hit hits[NAME_HITS_MAX + 1]; /* the closest comes last */
    size_t hit_count;
    bool has_listings;
    struct rule_bits listed;
    struct rule_bits excepted;
};

static void find_names(struct search *search, const struct name *name, bool exact_too,
                       uint8_t zone_offset)
{
    const struct rule_set *set = search->set;
    struct name_hit found[NAME_HITS_MAX];
    size_t count = name_tree_find(&set->suffixes, name, found);

    search->words = (set->count + 63) / 64;
    for (size_t i = 0; i < search->words; i++)
        search->candidates.words[i] = zone_offset == OUTSIDE_ZONES ? set->nameless.words[i] : 0;
    search->hit_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (found[i].offset <= zone_offset)
            search->hits[search->hit_count++] = found[i];
    }
    count = exact_too ? name_tree_find(&set->exact_names, name, found) : 0;
    if (count > 0 && found[count - 1].offset == 0)
        search->hits[search->hit_count++] = found[count - 1];
}

/* A zone's DS record is its parent's, so a rule that routes the zone does not take it. */
static void add_rules(const struct search *search, uint32_t chain, uint8_t offset,
                      struct rule_bits *to)
{
    const struct rule_set *set = search->set;
    struct rule_bits rules;

    if (!search->is_for_ds || offset != 0) {
        rule_chains_merge(&set->chains, chain, to);
        return;
    }
    memset(&rules, 0, sizeof rules);
    rule_chains_merge(&set->chains, chain, &rules);
    for (size_t i = 0; i < search->words; i++)
        to->words[i] |= rules.words[i] & ~set->routing.words[i];
}

static void add_hits(struct search *search)
{
    for (size_t i = 0; i < search->hit_count; i++)
        add_rules(search, search->hits[i].value, search->hits[i].offset, &search->candidates);
}

static void note_listing(void *context, const struct listing *listing)
{
    struct search *search = context;
    struct rule_bits *rules = &search->listed;

    if (!search->has_listings) {
        search->has_listings = true;
        memset(&search->listed, 0, search->words * sizeof(uint64_t));
        memset(&search->excepted, 0, search->words * sizeof(uint64_t));
    }
    if (entry_is_exception(listing->kind))
        rules = &search->excepted;
    else if (entry_is_important(listing->kind))
        rules = &search->candidates;
    add_rules(search, search->set->rules_of_list[listing->list], listing->offset, rules);
}

static void add_listings(struct search *search, const struct name *name)
{
    name_set_find(search->lists, name, note_listing, search);
    for (size_t i = 0; search->has_listings && i < search->words; i++)
        search->candidates.words[i] |= search->listed.words[i] & ~search->excepted.words[i];
}

/* The set's count if there is none from `start` on. */
static size_t first_candidate(const struct search *search, size_t start)
{
    for (size_t i = start / 64; i < search->words; i++) {
        uint64_t word =
            search->candidates.words[i] & (i == start / 64 ? UINT64_MAX << start % 64 : UINT64_MAX);
        if (word != 0)
            return 64 * i + (size_t)__builtin_ctzll(word);
    }
    return search->set->count;
}

static struct key value_of(const struct policy_query *query, enum property property)
{
    switch (property) {
    case BY_TYPE:
        return key_for_number(query->type);
    case BY_TRANSPORT:
        return key_for_number((uint16_t)query->protocol->id);
    case BY_CLIENT:
        return key_for_address(query->client);
    case BY_SERVER:
        return key_for_address(query->server);
    default:
        return key_for_interface(query->interface, false);
    }
}

struct listing_search {
    const struct search *search;
    size_t rule;
    struct rule_match *match;
};

static void keep_listing(void *context, const struct listing *listing)
{
    const struct listing_search *wanted = context;
    const struct rule_set *set = wanted->search->set;
    bool counts = entry_is_important(listing->kind) ||
                  (!entry_is_exception(listing->kind) &&
                   !rule_bits_has(&wanted->search->excepted, wanted->rule));

    if (counts && rule_chains_has(&set->chains, set->rules_of_list[listing->list], wanted->rule)) {
        wanted->match->is_by_list = true;
        wanted->match->listing = *listing;
    }
}

static struct rule_match describe_match(const struct search *search, const struct name *name,
                                        size_t rule)
{
    const struct rule_set *set = search->set;
    struct rule_match match = {.rule = &set->rules[rule],
                               .is_by_name = !rule_bits_has(&set->nameless, rule)};

    for (size_t left = search->hit_count; left > 0; left--) {
        if (rule_chains_has(&set->chains, search->hits[left - 1].value, rule)) {
            match.listing.offset = search->hits[left - 1].offset;
            return match;
        }
    }
    if (match.is_by_name && search->has_listings)
        name_set_find(search->lists, name, keep_listing,
                      &(struct listing_search){search, rule, &match});
    return match;
}

static struct rule_match match_once(const struct rule_set *set, const struct name_set *lists,
                                    const struct policy_query *query, uint8_t zone_offset,
                                    bool is_for_ds)
{
    struct search search;

    search.set = set;
    search.lists = lists;
    search.is_for_ds = is_for_ds;
    search.has_listings = false;
    find_names(&search, query->name, true, zone_offset);
    add_hits(&search);
    if (lists != NULL && zone_offset == OUTSIDE_ZONES)
        add_listings(&search, query->name);
    for (size_t i = 0; query->is_for_keys && i < search.words; i++)
        search.candidates.words[i] &= ~set->others_by_asker.words[i];
    size_t first = first_candidate(&search, 0);
    for (enum property property = 0; property < PROPERTIES && first < set->count; property++) {
        if (set->indexes[property].length_count == 0)
            continue;
        struct key value = value_of(query, property);
        key_index_filter(&set->indexes[property], &set->chains, &value, &search.candidates,
                         search.words);
        first = first_candidate(&search, first);
    }
    return first < set->count ? describe_match(&search, query->name, first)
                              : (struct rule_match){0};
}

struct rule_match rule_set_match(const struct rule_set *set, const struct name_set *lists,
                                 const struct policy_query *query, uint8_t zone_offset)
{
    bool is_for_ds = query->type == DNS_TYPE_DS && query->name->size > 1;

    if (set->count == 0)
        return (struct rule_match){0};
    struct rule_match match = match_once(set, lists, query, zone_offset, is_for_ds);
    /* A routing rule still shields its zone from a later block. */
    if (is_for_ds && match.rule != NULL && action_is_local(match.rule->action))
        return match_once(set, lists, query, zone_offset, false);
    return match;
}

void rule_set_routes_of(const struct rule_set *set, const struct policy_query *query,
                        struct rule_bits *rules)
{
    size_t words = (set->count + 63) / 64;

    memcpy(rules->words, set->routes_by_asker.words, words * sizeof *rules->words);
    for (enum property property = 0; property < PROPERTIES; property++) {
        if (property == BY_TYPE || set->indexes[property].length_count == 0)
            continue;
        struct key value = value_of(query, property);
        key_index_filter(&set->indexes[property], &set->chains, &value, rules, words);
    }
}

bool rule_set_may_name(const struct rule_set *set, size_t rule, const struct name *name)
{
    struct search search = {.set = set};

    find_names(&search, name, true, OUTSIDE_ZONES);
    add_hits(&search);
    return set->rules[rule].has_list || rule_bits_has(&search.candidates, rule);
}

bool rule_set_excepts(const struct rule_set *set, const struct name_set *lists, size_t rule,
                      const struct name *name)
{
    struct search search = {.set = set, .lists = lists, .words = (set->count + 63) / 64};

    add_listings(&search, name);
    return rule_bits_has(&search.excepted, rule);
}

static bool asks_for_ds(const struct rule *rule)
{
    const struct key ds = key_for_number(DNS_TYPE_DS);

    for (size_t i = 0; i < rule->asks[BY_TYPE].count; i++) {
        if (memcmp(&rule->asks[BY_TYPE].keys[i], &ds, sizeof ds) == 0)
            return true;
    }
    return false;
}

/* For each key of `rule`, the candidates that it does not satisfy drop out. */
const struct rule *rule_set_find_shadow(const struct rule_set *set, const struct rule *rule,
                                        const struct name *name, bool exact, uint8_t zone_offset,
                                        uint32_t listed)
{
    static const struct name root = {.size = 1};
    static const struct key any_value = {0};
    struct search search;

    search.set = set;
    search.is_for_ds = name != NULL && asks_for_ds(rule) && !action_is_local(rule->action);
    find_names(&search, name != NULL ? name : &root, exact, zone_offset);
    add_hits(&search);
    rule_chains_merge(&set->chains, listed, &search.candidates);
    for (enum property property = 0; property < PROPERTIES; property++) {
        const struct key *keys =
            rule->asks[property].count > 0 ? rule->asks[property].keys : &any_value;
        for (size_t i = 0; i == 0 || i < rule->asks[property].count; i++)
            key_index_filter(&set->indexes[property], &set->chains, &keys[i], &search.candidates,
                             search.words);
    }
    size_t first = first_candidate(&search, 0);
    return first < (size_t)(rule - set->rules) ? &set->rules[first] : NULL;
}
