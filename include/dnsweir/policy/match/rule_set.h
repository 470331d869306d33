/* The operator's rules, indexed by all that they ask of a query. */
#pragma once

#include "dnsweir/policy/match/decision.h"
#include "dnsweir/policy/match/name_set.h"
#include "dnsweir/policy/match/rule_bits.h"

enum property { BY_TYPE, BY_TRANSPORT, BY_CLIENT, BY_SERVER, BY_INTERFACE, PROPERTIES };

struct key key_for_number(uint16_t number);
struct key key_for_prefix(const struct prefix *prefix);
struct key key_for_interface(const char *name, bool is_prefix);

struct rule {
    char *name;
    enum action action;
    size_t group;
    bool is_insecure;
    bool has_list;
    struct local_records records;
    struct do_bit_config do_bit;
    enum log_queries log;
    struct {
        struct key *keys; /* none: any value */
        size_t count;
    } asks[PROPERTIES];
};

/* All zeros, with `rules` and `count`, is a set whose rules match nothing yet. */
struct rule_set {
    struct rule *rules;
    size_t count;
    struct rule_chains chains;
    struct rule_bits nameless;
    struct rule_bits routing;     /* they forward, and name no type */
    struct name_tree exact_names; /* the values are sets of rules */
    struct name_tree suffixes;

    uint32_t rules_of_list[NAME_SET_LISTS_MAX];
    struct key_index indexes[PROPERTIES];
};

struct rule_match {
    const struct rule *rule; /* NULL: none matches */
    bool is_by_name;         /* also by suffix or list */
    bool is_by_list;
    struct listing listing; /* its `offset` is set for a name or suffix too */
};

enum { OUTSIDE_ZONES = UINT8_MAX };

void rule_set_free(struct rule_set *set);

/* Each lets a rule match more. Rules come in their order. False if memory ran out. */
bool rule_set_add_name(struct rule_set *set, size_t rule, const struct name *name, bool exact);
bool rule_set_add_list(struct rule_set *set, size_t rule, uint16_t list);
bool rule_set_add_key(struct rule_set *set, size_t rule, enum property property, struct key key);

/* The first rule that matches. `lists` is the index of the policy's lists, or NULL. Unless
 * `zone_offset` is OUTSIDE_ZONES, only a `name` or `suffix` at or below the zone that starts there
 * in the query's name counts. */
struct rule_match rule_set_match(const struct rule_set *set, const struct name_set *lists,
                                 const struct policy_query *query, uint8_t zone_offset);

/* False if the rule's `name` and `suffix` rule the name out. */
bool rule_set_may_name(const struct rule_set *set, size_t rule, const struct name *name);

/* True if one of the rule's lists has an exception for the name. */
bool rule_set_excepts(const struct rule_set *set, const struct name_set *lists, size_t rule,
                      const struct name *name);

/* The first of the rules added so far that takes every query which `rule` would take through this
 * name, or with NULL through any name, or through the list whose rules are `listed`; or NULL. */
const struct rule *rule_set_find_shadow(const struct rule_set *set, const struct rule *rule,
                                        const struct name *name, bool exact, uint8_t zone_offset,
                                        uint32_t listed);
