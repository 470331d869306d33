/* One shard's hash table, with linear probing, and its eviction by S3-FIFO. */
#include "shard.h"

#include <stdlib.h>

enum { SLOTS_MIN = 64, SLOT_SIZE = sizeof(uint32_t) + sizeof(struct entry *), PROBATION_SHARE = 4 };

/* The allocator's header and rounding, on average. */
enum { ALLOCATION_OVERHEAD = 16 };

static size_t bytes_of(const struct entry *entry)
{
    return sizeof *entry + entry->size + ALLOCATION_OVERHEAD;
}

static size_t wrap(const struct shard *shard, size_t index)
{
    return index & (shard->slot_count - 1);
}

void shard_init(struct shard *shard)
{
    *shard = (struct shard){0};
    pthread_mutex_init(&shard->lock, NULL);
    list_init(&shard->probation);
    list_init(&shard->proven);
}

void shard_destroy(struct shard *shard)
{
    shard_resize(shard, 0);
    pthread_mutex_destroy(&shard->lock);
}

static bool is_for(const struct entry *entry, const struct cache_key *key)
{
    size_t type_at = DNS_HEADER_SIZE + (size_t)key->name->size;

    return entry->scope == key->scope && entry->kind == key->kind &&
           entry->size >= type_at + QUESTION_TAIL_SIZE &&
           load16(entry->wire + type_at) == key->type &&
           memcmp(entry->wire + DNS_HEADER_SIZE, key->name->wire, key->name->size) == 0;
}

struct entry *shard_find(const struct shard *shard, const struct cache_key *key)
{
    uint32_t tag = tag_for(key);

    if (shard->slot_count == 0)
        return NULL;
    for (size_t at = wrap(shard, tag); shard->tags[at] != 0; at = wrap(shard, at + 1)) {
        if (shard->tags[at] == tag && is_for(shard->slots[at], key))
            return shard->slots[at];
    }
    return NULL;
}

static void put(struct shard *shard, uint32_t tag, struct entry *entry)
{
    size_t at = wrap(shard, tag);

    while (shard->tags[at] != 0)
        at = wrap(shard, at + 1);
    shard->tags[at] = tag;
    shard->slots[at] = entry;
}

/* Those that follow move up, so that no search ends early. */
static void take_out(struct shard *shard, const struct entry *entry)
{
    size_t hole = wrap(shard, entry->tag);

    while (shard->tags[hole] != entry->tag || shard->slots[hole] != entry)
        hole = wrap(shard, hole + 1);
    for (size_t at = wrap(shard, hole + 1); shard->tags[at] != 0; at = wrap(shard, at + 1)) {
        if (wrap(shard, at - shard->tags[at]) >= wrap(shard, at - hole)) {
            shard->tags[hole] = shard->tags[at];
            shard->slots[hole] = shard->slots[at];
            hole = at;
        }
    }
    shard->tags[hole] = 0;
}

void shard_remove(struct shard *shard, struct entry *entry)
{
    take_out(shard, entry);
    list_remove(&entry->queue);
    shard->count--;
    shard->bytes -= bytes_of(entry);
    shard->probation_bytes -= entry->is_proven ? 0 : bytes_of(entry);
    free(entry);
}

/* Without memory the table stays as it is. */
static void rehash(struct shard *shard, size_t count)
{
    struct entry **slots = calloc(count, SLOT_SIZE);
    struct entry **old_slots = shard->slots;
    const uint32_t *old_tags = shard->tags;
    size_t old_count = shard->slot_count;

    if (slots == NULL)
        return;
    shard->slots = slots;
    shard->tags = (uint32_t *)(slots + count);
    shard->slot_count = count;
    for (size_t i = 0; i < old_count; i++) {
        if (old_tags[i] != 0)
            put(shard, old_tags[i], old_slots[i]);
    }
    free(old_slots);
    shard->bytes = shard->bytes - old_count * SLOT_SIZE + count * SLOT_SIZE;
}

/* The next victims and their slots are seldom in the processor's cache. */
static void prefetch_victims(const struct shard *shard, const struct list *queue)
{
    if (queue->next->next == queue)
        return;
    size_t home = wrap(shard, CONTAINER_OF(queue->next, struct entry, queue)->tag);
    __builtin_prefetch(&shard->tags[home]);
    __builtin_prefetch(&shard->slots[home]);
    __builtin_prefetch(queue->next->next);
    __builtin_prefetch(&CONTAINER_OF(queue->next->next, struct entry, queue)->uses);
}

static void evict(struct shard *shard)
{
    while (shard->bytes > shard->bytes_max && shard->count > 0) {
        bool from_probation = shard->probation_bytes > shard->bytes_max / PROBATION_SHARE ||
                              list_is_empty(&shard->proven);
        struct list *queue = from_probation ? &shard->probation : &shard->proven;
        struct entry *entry = CONTAINER_OF(list_pop(queue), struct entry, queue);
        if (entry->uses == 0) {
            shard_remove(shard, entry);
            shard->evictions++;
            prefetch_victims(shard, queue);
            continue;
        }
        entry->uses--;
        shard->probation_bytes -= entry->is_proven ? 0 : bytes_of(entry);
        entry->is_proven = true;
        list_append(&shard->proven, &entry->queue);
    }
}

void shard_resize(struct shard *shard, size_t bytes_max)
{
    size_t count = shard->slot_count;

    /* The table is shrunk last, so it must not count against the entries that stay. */
    shard->bytes_max = bytes_max + count * SLOT_SIZE;
    evict(shard);
    while (count > SLOTS_MIN && count > 4 * shard->count)
        count /= 2;
    if (count != shard->slot_count)
        rehash(shard, count);
    shard->bytes_max = bytes_max;
    evict(shard);
    if (shard->count == 0) {
        free(shard->slots);
        shard->slots = NULL;
        shard->slot_count = 0;
        shard->bytes = 0;
    }
}

void shard_add(struct shard *shard, struct entry *entry)
{
    bool fits = bytes_of(entry) <= shard->bytes_max / PROBATION_SHARE;

    if (fits && 3 * shard->count >= 2 * shard->slot_count)
        rehash(shard, shard->slot_count == 0 ? SLOTS_MIN : 2 * shard->slot_count);
    if (!fits || shard->count + 1 >= shard->slot_count) {
        free(entry);
        return;
    }
    put(shard, entry->tag, entry);
    list_append(entry->is_proven ? &shard->proven : &shard->probation, &entry->queue);
    shard->count++;
    shard->bytes += bytes_of(entry);
    shard->probation_bytes += entry->is_proven ? 0 : bytes_of(entry);
    evict(shard);
}
