/* The operator's rules, indexed by all that they ask of a query. */
#pragma once

#include "dnsweir/policy/match/decision.h"
#include "dnsweir/policy/match/name_set.h"
#include "dnsweir/policy/match/rule_bits.h"

enum property { BY_TYPE, BY_TRANSPORT, BY_CLIENT, BY_SERVER, BY_INTERFACE, PROPERTIES };

/* Returns the key for a record type, or a protocol's ID. */
struct key key_for_number(uint16_t number);

/* Returns the key that covers the addresses in `prefix`. */
struct key key_for_prefix(const struct prefix *prefix);

/* Returns the key for an interface's name, or with `is_prefix` for all names that start so. */
struct key key_for_interface(const char *name, bool is_prefix);

struct rule {
    char *name;
    enum action action;
    size_t group;
    bool is_insecure;
    bool keeps_aliases;
    bool has_list;
    uint64_t askers; /* a hash of what it asks but for names and types; 0 if nothing */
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
    struct rule_bits routing;         /* they forward, and name no type */
    struct rule_bits routes_by_asker; /* they have `askers`, and forward */
    struct rule_bits others_by_asker; /* they have `askers`, and do not */
    struct name_tree exact_names;     /* the values are sets of rules */
    struct name_tree suffixes;
    struct name_tree implied; /* the values are sums of implications */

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

/* Frees `set`, which may be NULL, and its rules. */
void rule_set_free(struct rule_set *set);

/* Lets the rule at index `rule` match `name` and, unless `exact`, all below it. Rules must come in
 * ascending order, here and in the next two functions. Returns false without memory. */
bool rule_set_add_name(struct rule_set *set, size_t rule, const struct name *name, bool exact);

/* Why a name exists, though no rule may take a query for it. */
enum implication {
    IMPLIED_BY_ANSWER = 1, /* a rule answers a name below it, or some types of it */
    IMPLIED_BY_ROUTE = 2,  /* a rule forwards such a name */
    IMPLIED_BELOW = 4,     /* and so do the names below it */
};

/* Notes which names exist because the rule at index `rule` matches `name`. Its action and types
 * must be set. Returns false without memory. */
bool rule_set_add_implied(struct rule_set *set, size_t rule, const struct name *name, bool exact);

/* True if `name` exists for one of these reasons, a sum of implications. */
bool rule_set_implies(const struct rule_set *set, const struct name *name, unsigned reasons);

/* Lets the rule match the names of a list. Returns false without memory. */
bool rule_set_add_list(struct rule_set *set, size_t rule, uint16_t list);

/* Adds `key` to the values of `property` that the rule accepts; without any it accepts all. Returns
 * false without memory. */
bool rule_set_add_key(struct rule_set *set, size_t rule, enum property property, struct key key);

/* Finds the first rule that matches `query`. `lists` is the index of the policy's lists, or NULL.
 * Unless `zone_offset` is OUTSIDE_ZONES, only a `name` or `suffix` at or below the zone that starts
 * there in the query's name counts. */
struct rule_match rule_set_match(const struct rule_set *set, const struct name_set *lists,
                                 const struct policy_query *query, uint8_t zone_offset);

/* Sets `rules` to those of `routes_by_asker` that apply to the asker of `query`, for some name and
 * type. */
void rule_set_routes_of(const struct rule_set *set, const struct policy_query *query,
                        struct rule_bits *rules);

/* True if the rule could match `name`: by its `name` or `suffix`, because it has a list, or because
 * it asks for no name. */
bool rule_set_may_name(const struct rule_set *set, size_t rule, const struct name *name);

/* True if one of the rule's lists has an exception for the name. */
bool rule_set_excepts(const struct rule_set *set, const struct name_set *lists, size_t rule,
                      const struct name *name);

/* Returns the first earlier rule that takes every query which `rule` would take through `name`, or
 * NULL. `exact` is as for rule_set_add_name, and `zone_offset` as for rule_set_match. A NULL `name`
 * stands for any name, or for the names of one list if `listed` is that list's entry of
 * `rules_of_list`. */
const struct rule *rule_set_find_shadow(const struct rule_set *set, const struct rule *rule,
                                        const struct name *name, bool exact, uint8_t zone_offset,
                                        uint32_t listed);
