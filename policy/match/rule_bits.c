/* Sparse sets of rules, and the index that finds the rules whose keys cover a value. */
#include "dnsweir/policy/match/rule_bits.h"

#include <stdlib.h>
#include <string.h>

struct rule_link {
    uint64_t bits;
    uint32_t word;
    uint32_t next;
};

bool rule_chains_add(struct rule_chains *chains, uint32_t *set, size_t rule)
{
    if (*set == 0 || chains->links[*set - 1].word != rule / 64) {
        if (chains->count == chains->capacity) {
            size_t capacity = 2 * chains->capacity + 1;
            struct rule_link *links = reallocarray(chains->links, capacity, sizeof *links);
            if (links == NULL)
                return false;
            chains->links = links;
            chains->capacity = capacity;
        }
        chains->links[chains->count++] = (struct rule_link){0, (uint32_t)(rule / 64), *set};
        *set = (uint32_t)chains->count;
    }
    chains->links[*set - 1].bits |= UINT64_C(1) << rule % 64;
    return true;
}

void rule_chains_merge(const struct rule_chains *chains, uint32_t set, struct rule_bits *into)
{
    for (; set != 0; set = chains->links[set - 1].next)
        into->words[chains->links[set - 1].word] |= chains->links[set - 1].bits;
}

bool rule_chains_has(const struct rule_chains *chains, uint32_t set, size_t rule)
{
    while (set != 0 && chains->links[set - 1].word != rule / 64)
        set = chains->links[set - 1].next;
    return set != 0 && (chains->links[set - 1].bits >> rule % 64 & 1) != 0;
}

struct key_label {
    uint8_t bytes[2 + KEY_SIZE_MAX];
};

static struct key_label label_of(const struct key *key, uint8_t bits)
{
    size_t size = (bits + 7U) / 8;
    struct key_label label = {{(uint8_t)(1 + size), bits}};

    memcpy(label.bytes + 2, key->bytes, size);
    if (bits % 8 != 0)
        label.bytes[1 + size] &= (uint8_t)(0xff00 >> bits % 8);
    return label;
}

bool key_covers(const struct key *shorter, const struct key *longer)
{
    struct key_label a = label_of(shorter, shorter->bits);
    struct key_label b = label_of(longer, shorter->bits);

    return shorter->bits <= longer->bits && memcmp(&a, &b, sizeof a) == 0;
}

bool key_index_add(struct key_index *index, struct rule_chains *chains, const struct key *key,
                   size_t rule)
{
    uint32_t *set = name_tree_key_value(&index->sets, label_of(key, key->bits).bytes);

    if (memchr(index->lengths, key->bits, index->length_count) == NULL)
        index->lengths[index->length_count++] = key->bits;
    rule_bits_add(&index->constrained, rule);
    return set != NULL && rule_chains_add(chains, set, rule);
}

void key_index_filter(const struct key_index *index, const struct rule_chains *chains,
                      const struct key *value, struct rule_bits *candidates, size_t words)
{
    struct rule_bits satisfied;

    for (size_t i = 0; i < words; i++)
        satisfied.words[i] = ~index->constrained.words[i];
    for (size_t i = 0; i < index->length_count; i++) {
        if (index->lengths[i] <= value->bits)
            rule_chains_merge(
                chains, name_tree_find_key(&index->sets, label_of(value, index->lengths[i]).bytes),
                &satisfied);
    }
    for (size_t i = 0; i < words; i++)
        candidates->words[i] &= satisfied.words[i];
}
