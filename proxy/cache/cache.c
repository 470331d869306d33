/* Decides whether an entry is fresh, stale or a remembered failure, and spreads keys over
 * shards. */
#include "shard.h"

#include "dnsweir/cache/nsec_index.h"
#include "dnsweir/dns/rotation.h"
#include "dnsweir/util/loop.h"

#include <sodium.h>
#include <stdlib.h>

enum { SHARDS_MAX = 16, NSEC_INDEX_SHARE = 4, USES_MAX = 3 };

/* RFC 8767. */
enum { STALE_TTL = 30 };
#define STALE_FOR (86400 * SECOND)

/* RFC 9520 allows 5 minutes, but a gateway's users wait for its recovery. */
#define HOLD_MAX (30 * SECOND)
enum { HOLD_DOUBLINGS = 5 };

/* The last tenth of an entry's life. */
enum { EXPIRING_SHARE = 10 };

struct cache {
    uint8_t key[crypto_shorthash_KEYBYTES];
    struct nsec_index *ranges;
    size_t shard_count;
    struct shard shards[];
};

struct cache *cache_new(size_t workers)
{
    size_t count = workers == 1 ? 1 : SHARDS_MAX;
    struct cache *cache = malloc(sizeof *cache + count * sizeof(struct shard));

    if (cache == NULL || (cache->ranges = nsec_index_new()) == NULL) {
        free(cache);
        return NULL;
    }
    crypto_shorthash_keygen(cache->key);
    cache->shard_count = count;
    for (size_t i = 0; i < count; i++)
        shard_init(&cache->shards[i]);
    return cache;
}

void cache_free(struct cache *cache)
{
    if (cache == NULL)
        return;
    for (size_t i = 0; i < cache->shard_count; i++)
        shard_destroy(&cache->shards[i]);
    nsec_index_free(cache->ranges);
    free(cache);
}

void cache_resize(struct cache *cache, size_t bytes, bool with_nsec_index)
{
    size_t for_index = with_nsec_index ? bytes / NSEC_INDEX_SHARE : 0;

    nsec_index_resize(cache->ranges, for_index);
    for (struct shard *shard = cache->shards; shard < cache->shards + cache->shard_count; shard++) {
        pthread_mutex_lock(&shard->lock);
        shard_resize(shard, (bytes - for_index) / cache->shard_count);
        pthread_mutex_unlock(&shard->lock);
    }
}

struct cache_usage cache_usage(struct cache *cache)
{
    struct cache_usage usage = nsec_index_usage(cache->ranges);

    for (struct shard *shard = cache->shards; shard < cache->shards + cache->shard_count; shard++) {
        pthread_mutex_lock(&shard->lock);
        usage.bytes += shard->bytes;
        usage.entries += shard->count;
        usage.evictions += shard->evictions;
        pthread_mutex_unlock(&shard->lock);
    }
    return usage;
}

struct nsec_index *cache_nsec_index(struct cache *cache)
{
    return cache->ranges;
}

static bool names_within(const struct message *message, size_t offset, const struct name *zone)
{
    struct name name;
    return name_from_wire(&name, message->wire, message->size, &offset) && name_within(&name, zone);
}

static bool concerns(const struct entry *entry, const struct name *name)
{
    struct message message;

    if (!message_parse(&message, entry->wire, entry->size) || name_within(&message.name, name))
        return true;
    struct reader in = message_records(&message);
    for (unsigned i = 0; i < message.counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        if (record.type == DNS_TYPE_CNAME && names_within(&message, record.data, name))
            return true;
    }
    name_parent(&message.name, &message.name);
    return (entry->kind & CACHED_WILDCARD) != 0 && name_within(name, &message.name);
}

static size_t flush_queue(struct shard *shard, struct list *queue, const struct name *name)
{
    size_t before = shard->count;

    LIST_FOR_EACH (link, queue) {
        if (concerns(CONTAINER_OF(link, struct entry, queue), name))
            shard_remove(shard, CONTAINER_OF(link, struct entry, queue));
    }
    return before - shard->count;
}

size_t cache_flush(struct cache *cache, const struct name *name)
{
    size_t count = nsec_index_flush(cache->ranges, name);

    for (struct shard *shard = cache->shards; shard < cache->shards + cache->shard_count; shard++) {
        pthread_mutex_lock(&shard->lock);
        count += flush_queue(shard, &shard->probation, name);
        count += flush_queue(shard, &shard->proven, name);
        pthread_mutex_unlock(&shard->lock);
    }
    return count;
}

uint64_t cache_scope(const struct cache *cache, uint64_t scope, const void *bytes, size_t size)
{
    uint64_t key[crypto_shorthash_KEYBYTES / sizeof scope];
    uint64_t hash;

    memcpy(key, cache->key, sizeof key);
    key[0] ^= scope;
    crypto_shorthash((uint8_t *)&hash, bytes, size, (const uint8_t *)key);
    return hash;
}

struct cache_key cache_key(const struct cache *cache, uint64_t scope, const struct name *name,
                           uint16_t type, unsigned kind)
{
    uint64_t hash =
        cache_scope(cache, scope ^ ((uint64_t)kind << 16 | type), name->wire, name->size);
    return (struct cache_key){name, scope, type, (uint8_t)kind, hash};
}

static struct shard *lock_shard(struct cache *cache, const struct cache_key *key)
{
    struct shard *shard = &cache->shards[key->hash >> 48 & (cache->shard_count - 1)];

    pthread_mutex_lock(&shard->lock);
    return shard;
}

/* Another worker's turn may have begun after this one's. */
static uint64_t age_of(const struct entry *entry, uint64_t now)
{
    return now > entry->stored_at ? now - entry->stored_at : 0;
}

static enum cache_state state_of(const struct entry *entry, uint64_t now)
{
    if (entry == NULL)
        return CACHE_MISS;
    if (entry->ttl == 0)
        return now < entry->held_until ? CACHE_FAILURE : CACHE_MISS;
    if (age_of(entry, now) < entry->ttl * SECOND)
        return CACHE_FRESH;
    if (age_of(entry, now) >= entry->ttl * SECOND + STALE_FOR)
        return CACHE_MISS;
    return now < entry->held_until ? CACHE_STALE_HELD : CACHE_STALE;
}

/* One refresh at a time: whoever is told holds the others back. */
static bool claim_refresh(struct entry *entry, uint64_t now)
{
    uint64_t life = entry->ttl * SECOND;

    if (age_of(entry, now) < life - life / EXPIRING_SHARE || now < entry->held_until ||
        entry->is_being_refreshed)
        return false;
    entry->is_being_refreshed = true;
    return true;
}

static void set_ttls(uint8_t *wire, size_t size, size_t question_end, uint32_t age, bool is_stale)
{
    for (size_t at = question_end; at < size;) {
        at = checked_name_end(wire, at);
        uint8_t *ttl = wire + at + RECORD_FIXED_SIZE - RECORD_TTL_BEFORE_DATA;
        store32(ttl, is_stale ? STALE_TTL : load32(ttl) - age);
        at += RECORD_FIXED_SIZE + (size_t)load16(wire + at + RECORD_FIXED_SIZE - 2);
    }
}

struct cache_hit cache_find(struct cache *cache, const struct cache_key *key, uint64_t now,
                            bool prefetches, uint8_t wire[DNS_MESSAGE_MAX])
{
    struct shard *shard = lock_shard(cache, key);
    struct entry *entry = shard_find(shard, key);
    struct cache_hit hit = {.state = state_of(entry, now)};
    bool is_fresh = hit.state == CACHE_FRESH;
    uint32_t age = 0;
    unsigned turn = 0;
    size_t records_at = DNS_HEADER_SIZE + (size_t)key->name->size + QUESTION_TAIL_SIZE;

    if (hit.state != CACHE_MISS) {
        age = (uint32_t)(age_of(entry, now) / SECOND);
        hit.rcode = load16(entry->wire + HEADER_FLAGS) & DNS_RCODE_MASK;
        hit.error = entry->error;
        hit.ttl = is_fresh ? entry->ttl - age : 0;
        hit.size = entry->size;
        memcpy(wire, entry->wire, entry->size);
        turn = ++entry->turn;
        if (entry->uses < USES_MAX && entry->ttl != 0)
            entry->uses++;
        if (is_fresh && prefetches && claim_refresh(entry, now))
            hit.state = CACHE_EXPIRING;
    }
    pthread_mutex_unlock(&shard->lock);
    if (age > 0)
        set_ttls(wire, hit.size, records_at, age, !is_fresh);
    if (turn > 0 && load16(wire + HEADER_COUNTS) > 1)
        rotate_addresses(wire, records_at, turn);
    return hit;
}

bool cache_holds_nxdomain(struct cache *cache, const struct cache_key *key, uint64_t now)
{
    struct shard *shard = lock_shard(cache, key);
    const struct entry *entry = shard_find(shard, key);
    bool holds = state_of(entry, now) == CACHE_FRESH &&
                 (load16(entry->wire + HEADER_FLAGS) & DNS_RCODE_MASK) == DNS_NXDOMAIN;

    pthread_mutex_unlock(&shard->lock);
    return holds;
}

static struct entry *entry_new(const struct cache_key *key, uint64_t now, const uint8_t *wire,
                               size_t size, enum edns_error error)
{
    struct entry *entry = malloc(sizeof *entry + size);

    if (entry == NULL)
        return NULL;
    *entry = (struct entry){.tag = tag_for(key),
                            .scope = key->scope,
                            .stored_at = now,
                            .size = (uint16_t)size,
                            .error = (int16_t)error,
                            .kind = key->kind};
    memcpy(entry->wire, wire, size);
    return entry;
}

/* Either may be NULL. The new entry inherits the old one's popularity. */
static void replace(struct shard *shard, struct entry *old, struct entry *entry)
{
    if (old != NULL && entry != NULL) {
        entry->uses = old->uses;
        entry->is_proven = old->is_proven;
    }
    if (old != NULL)
        shard_remove(shard, old);
    if (entry != NULL)
        shard_add(shard, entry);
}

void cache_store(struct cache *cache, const struct cache_key *key, uint64_t now,
                 const uint8_t *wire, size_t size, uint32_t ttl, enum edns_error error)
{
    struct entry *entry = ttl > 0 ? entry_new(key, now, wire, size, error) : NULL;

    if (entry != NULL)
        entry->ttl = ttl;
    struct shard *shard = lock_shard(cache, key);
    replace(shard, shard_find(shard, key), entry);
    pthread_mutex_unlock(&shard->lock);
}

/* Merged queries fail together, and count once. */
static void hold(struct entry *entry, uint64_t now)
{
    entry->is_being_refreshed = false;
    if (now < entry->held_until)
        return;
    if (now > entry->held_until + 2 * HOLD_MAX)
        entry->failures = 0;
    entry->held_until = now + earlier(SECOND << entry->failures, HOLD_MAX);
    if (entry->failures < HOLD_DOUBLINGS)
        entry->failures++;
}

void cache_note_failure(struct cache *cache, const struct cache_key *key, uint64_t now,
                        enum failure_kind kind, uint16_t rcode, enum edns_error error)
{
    struct shard *shard = lock_shard(cache, key);
    struct entry *old = shard_find(shard, key);
    enum cache_state state = state_of(old, now);
    bool is_stale = state == CACHE_STALE || state == CACHE_STALE_HELD;

    if (state == CACHE_FRESH || (is_stale && kind != FAILURE_FINAL)) {
        hold(old, now);
    } else if (kind != FAILURE_SILENCE) {
        uint8_t wire[DNS_UDP_CLASSIC];
        struct writer out = {.wire = wire, .capacity = sizeof wire};
        message_begin(&out, rcode, key->name, key->type);
        struct entry *entry = entry_new(key, now, wire, out.size, error);
        if (entry != NULL && old != NULL && old->ttl == 0) {
            entry->failures = old->failures;
            entry->held_until = old->held_until;
        }
        if (entry != NULL)
            hold(entry, now);
        replace(shard, old, entry);
    }
    pthread_mutex_unlock(&shard->lock);
}
