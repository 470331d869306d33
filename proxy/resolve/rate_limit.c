/* A token bucket for each client, in a fixed table that takes no lock. */
#include "dnsweir/resolve/rate_limit.h"

#include "dnsweir/util/loop.h"

#include <sodium.h>
#include <stdatomic.h>
#include <stdlib.h>

enum { SETS = 4096, SLOTS_PER_SET = 4, TAG_BITS = 12 };

/* A slot holds the time up to which a client has spent its allowance, above a tag of its address.
 * A newcomer takes the slot whose client owes least. */
struct rate_limiter {
    uint8_t key[crypto_shorthash_KEYBYTES];
    atomic_uint_least64_t slots[SETS][SLOTS_PER_SET];
};

struct rate_limiter *rate_limiter_new(void)
{
    struct rate_limiter *limiter = calloc(1, sizeof *limiter);

    if (limiter != NULL)
        crypto_shorthash_keygen(limiter->key);
    return limiter;
}

void rate_limiter_free(struct rate_limiter *limiter)
{
    free(limiter);
}

static uint64_t tag_of(uint64_t value)
{
    return value & ((1U << TAG_BITS) - 1);
}

static atomic_uint_least64_t *slot_for(atomic_uint_least64_t *set, uint64_t tag)
{
    atomic_uint_least64_t *least = set;

    for (atomic_uint_least64_t *slot = set; slot < set + SLOTS_PER_SET; slot++) {
        if (tag_of(*slot) == tag)
            return slot;
        if (*slot < *least)
            least = slot;
    }
    return least;
}

bool rate_limiter_admits(struct rate_limiter *limiter, const struct rate_limit_config *config,
                         const union address *client, uint64_t now)
{
    uint64_t hash = 0;

    if (prefixes_contain(config->exempt, config->exempt_count, client))
        return true;
    crypto_shorthash((uint8_t *)&hash, address_bytes(client), address_byte_count(client),
                     limiter->key);
    uint64_t tag = tag_of(hash);
    uint64_t price = SECOND / config->queries_per_second;
    uint64_t limit = now + config->burst * price;
    atomic_uint_least64_t *slot = slot_for(limiter->slots[(hash >> TAG_BITS) % SETS], tag);
    uint64_t before = *slot;
    uint64_t spent = 0;

    do {
        spent = before >> TAG_BITS;
        /* Far beyond the limit, it was spent under another policy. */
        if (tag_of(before) != tag || spent < now || spent > limit + SECOND)
            spent = now;
        if (spent + price > limit)
            return false;
    } while (!atomic_compare_exchange_weak(slot, &before, (spent + price) << TAG_BITS | tag));
    return true;
}
