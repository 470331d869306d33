/* A part of the cache under one lock: a hash table, and the order in which its entries go. */
#pragma once

#include "dnsweir/cache/cache.h"
#include "dnsweir/util/list.h"

#include <pthread.h>

struct entry {
    struct list queue;
    uint64_t scope;
    uint64_t stored_at;
    uint64_t held_until; /* nobody is to ask upstream before then */
    uint32_t tag;
    uint32_t ttl; /* 0: a failure, whose message is only a question */
    uint16_t size;
    int16_t error;
    uint16_t turn; /* counts its hits, for the order of its addresses */
    uint8_t kind;
    uint8_t failures;
    uint8_t uses; /* since the eviction last passed it, up to a few */
    bool is_proven;
    bool is_being_refreshed;
    uint8_t wire[];
};

/* A new entry is on probation. Unless it is used there, it goes before any that has been, so that a
 * flood of one-off names displaces only its like (S3-FIFO). */
struct shard {
    pthread_mutex_t lock;
    /* Open addressing. The tags lie apart, so that a miss touches one line of memory. */
    uint32_t *tags; /* part of each entry's hash; 0: the slot is free */
    struct entry **slots;
    size_t slot_count; /* 0, or a power of two */
    size_t count;
    struct list probation;
    struct list proven;
    size_t probation_bytes;
    size_t bytes;
    size_t bytes_max;
    uint64_t evictions;
};

/* Returns the part of the key's hash that the table keeps. It is never 0. */
static inline uint32_t tag_for(const struct cache_key *key)
{
    return (uint32_t)key->hash | UINT32_C(1) << 31;
}

/* Sets up a shard, which holds nothing until shard_resize. */
void shard_init(struct shard *shard);

/* Frees the entries and the lock. */
void shard_destroy(struct shard *shard);

/* The caller holds the shard's lock for the functions below. */

/* Returns the entry for `key`, even an expired one, or NULL. It is valid until the shard
 * changes. */
struct entry *shard_find(const struct shard *shard, const struct cache_key *key);

/* Takes `entry` out of the shard, and frees it. */
void shard_remove(struct shard *shard, struct entry *entry);

/* Sets the bound on memory, evicts what no longer fits, and shrinks the table. */
void shard_resize(struct shard *shard, size_t bytes_max);

/* Takes over `entry`, whose key must not be there, and evicts to make room. The entry itself may be
 * freed at once. */
void shard_add(struct shard *shard, struct entry *entry);
