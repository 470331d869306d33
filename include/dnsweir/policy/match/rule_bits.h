/* Sets of rules, a bit for each, so that one step tests 64 of them. */
#pragma once

#include "dnsweir/policy/match/name_tree.h"

enum { RULES_MAX = 10000, RULE_WORDS_MAX = (RULES_MAX + 63) / 64 };

/* Its user knows how many of the words count. */
struct rule_bits {
    uint64_t words[RULE_WORDS_MAX];
};

/* Adds the rule with this index to the set. */
static inline void rule_bits_add(struct rule_bits *bits, size_t rule)
{
    bits->words[rule / 64] |= UINT64_C(1) << rule % 64;
}

/* True if the rule with this index is in the set. */
static inline bool rule_bits_has(const struct rule_bits *bits, size_t rule)
{
    return (bits->words[rule / 64] >> rule % 64 & 1) != 0;
}

/* Many sparse sets, each a chain of its words that are not zero. A set is known by a number, and 0
 * is the empty one. All zeros has none yet. */
struct rule_chains {
    struct rule_link *links;
    size_t count;
    size_t capacity;
};

/* Adds `rule` to the set numbered `*set`, whose number may change. Rules must come in ascending
 * order. Returns false without memory. */
bool rule_chains_add(struct rule_chains *chains, uint32_t *set, size_t rule);

/* Adds the rules of `set` to `into`. */
void rule_chains_merge(const struct rule_chains *chains, uint32_t set, struct rule_bits *into);

/* True if `rule` is in `set`. */
bool rule_chains_has(const struct rule_chains *chains, uint32_t set, size_t rule);

enum { KEY_SIZE_MAX = 17 };

/* The first `bits` bits of some property of a query. */
struct key {
    uint8_t bits;
    uint8_t bytes[KEY_SIZE_MAX];
};

/* True if `longer` starts with all the bits of `shorter`. */
bool key_covers(const struct key *shorter, const struct key *longer);

/* Which rules ask for which keys of one property. All zeros is empty. */
struct key_index {
    struct rule_bits constrained; /* the rules that ask for any */
    struct name_tree sets;
    uint8_t lengths[8 * KEY_SIZE_MAX + 1]; /* that keys have */
    size_t length_count;
};

/* Records that `rule` accepts the values that `key` covers. Rules must come in ascending order.
 * Returns false without memory. */
bool key_index_add(struct key_index *index, struct rule_chains *chains, const struct key *key,
                   size_t rule);

/* Takes the rules that `value` does not satisfy out of the first `words` words of `candidates`.
 * Rules that ask for no key stay. */
void key_index_filter(const struct key_index *index, const struct rule_chains *chains,
                      const struct key *value, struct rule_bits *candidates, size_t words);
