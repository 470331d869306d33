/* Sets of rules, a bit for each, so that one step tests 64 of them. */
#pragma once

#include "dnsweir/policy/match/name_tree.h"

enum { RULES_MAX = 10000, RULE_WORDS_MAX = (RULES_MAX + 63) / 64 };

/* Its user knows how many of the words count. */
struct rule_bits {
    uint64_t words[RULE_WORDS_MAX];
};

static inline void rule_bits_add(struct rule_bits *bits, size_t rule)
{
    bits->words[rule / 64] |= UINT64_C(1) << rule % 64;
}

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

/* Rules are added in their order. False without memory. */
bool rule_chains_add(struct rule_chains *chains, uint32_t *set, size_t rule);
void rule_chains_merge(const struct rule_chains *chains, uint32_t set, struct rule_bits *into);
bool rule_chains_has(const struct rule_chains *chains, uint32_t set, size_t rule);

enum { KEY_SIZE_MAX = 17 };

/* The first `bits` bits of some property of a query. */
struct key {
    uint8_t bits;
    uint8_t bytes[KEY_SIZE_MAX];
};

bool key_covers(const struct key *shorter, const struct key *longer);

/* Which rules ask for which keys of one property. All zeros is empty. */
struct key_index {
    struct rule_bits constrained; /* the rules that ask for any */
    struct name_tree sets;
    uint8_t lengths[8 * KEY_SIZE_MAX + 1]; /* that keys have */
    size_t length_count;
};

bool key_index_add(struct key_index *index, struct rule_chains *chains, const struct key *key,
                   size_t rule);

/* Takes the rules out of `candidates` that `value` does not satisfy. */
void key_index_filter(const struct key_index *index, const struct rule_chains *chains,
                      const struct key *value, struct rule_bits *candidates, size_t words);
