/* A count for each client address, in constant space (a count-min sketch). A count is too high only
 * if both of a client's buckets are shared with others. */
#pragma once

#include "dnsweir/dns/address.h"

#include <string.h>

enum { CLIENT_BUCKET_BITS = 10, CLIENT_BUCKETS = 1 << CLIENT_BUCKET_BITS };

/* It must be filled with random bytes. */
struct client_key {
    uint64_t words[4];
};

struct client_buckets {
    uint16_t first;
    uint16_t second;
};

/* It starts as zeros. */
struct client_counts {
    uint16_t first[CLIENT_BUCKETS];
    uint16_t second[CLIENT_BUCKETS];
};

/* Multiply-shift under a random key: no client can aim at another's buckets. */
static inline struct client_buckets client_buckets_for(const struct client_key *key,
                                                       const union address *client)
{
    uint64_t sum = 0;

    if (client->any.sa_family == AF_INET) {
        sum = key->words[0] * client->v4.sin_addr.s_addr;
    } else {
        uint32_t words[4];
        memcpy(words, &client->v6.sin6_addr, sizeof words);
        for (size_t i = 0; i < 4; i++)
            sum += key->words[i] * words[i];
    }
    sum >>= 64 - 2 * CLIENT_BUCKET_BITS;
    return (struct client_buckets){(uint16_t)(sum / CLIENT_BUCKETS),
                                   (uint16_t)(sum % CLIENT_BUCKETS)};
}

/* Returns the client's count. */
static inline uint32_t client_count(const struct client_counts *counts, struct client_buckets at)
{
    uint16_t first = counts->first[at.first];
    uint16_t second = counts->second[at.second];

    return first < second ? first : second;
}

/* Adds `change` to the client's count. The caller keeps the sum of all counts within 16 bits. */
static inline void client_count_add(struct client_counts *counts, struct client_buckets at,
                                    int change)
{
    counts->first[at.first] = (uint16_t)(counts->first[at.first] + change);
    counts->second[at.second] = (uint16_t)(counts->second[at.second] + change);
}

/* Adds one to the client's count, unless that is as high as it can be. */
static inline void client_count_raise(struct client_counts *counts, struct client_buckets at)
{
    if (counts->first[at.first] < UINT16_MAX)
        counts->first[at.first]++;
    if (counts->second[at.second] < UINT16_MAX)
        counts->second[at.second]++;
}

/* Halves every count `times` times, at most 31. */
static inline void client_counts_halve(struct client_counts *counts, unsigned times)
{
    for (size_t i = 0; i < CLIENT_BUCKETS; i++) {
        counts->first[i] = (uint16_t)(counts->first[i] >> times);
        counts->second[i] = (uint16_t)(counts->second[i] >> times);
    }
}
