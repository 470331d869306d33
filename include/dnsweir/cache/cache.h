/* Answers that the workers share, within a bound on memory. Safe from any thread. */
#pragma once

#include "dnsweir/dns/message.h"

/* Answers that differ in these are kept apart. */
enum cache_kind {
    CACHED_WITH_DO = 1,
    CACHED_WITH_CD = 2,
    CACHED_VALIDATED = 4,
    CACHED_WILDCARD = 8, /* what a wildcard gives, not the answer for its own name */
};

struct cache_key {
    const struct name *name;
    uint64_t scope; /* from cache_scope */
    uint16_t type;
    uint8_t kind;
    uint64_t hash;
};

enum cache_state {
    CACHE_MISS,
    CACHE_FRESH,
    CACHE_EXPIRING, /* fresh, and this caller is the one to refresh it */
    CACHE_STALE,
    CACHE_STALE_HELD, /* its refresh has just failed: use it without asking */
    CACHE_FAILURE,    /* there is no message */
};

struct cache_hit {
    enum cache_state state;
    uint16_t rcode;
    enum edns_error error;
    uint32_t ttl; /* what is left; 0 unless it is fresh */
    size_t size;
};

struct cache_usage {
    size_t bytes;
    size_t entries;
    uint64_t evictions;
};

struct cache;

/* Makes a cache for so many workers. It holds nothing until cache_resize. Returns NULL without
 * memory. */
struct cache *cache_new(size_t workers);

/* Frees `cache`, which may be NULL, once no thread uses it. */
void cache_free(struct cache *cache);

/* Sets the bound on memory, and evicts what no longer fits. With `with_nsec_index`, a quarter goes
 * to the NSEC index. */
void cache_resize(struct cache *cache, size_t bytes, bool with_nsec_index);

/* Returns the sums over the whole cache, its NSEC index included. */
struct cache_usage cache_usage(struct cache *cache);

/* Returns the cache's NSEC index, which lives as long as the cache. */
struct nsec_index *cache_nsec_index(struct cache *cache);

/* Drops all that could answer for `name` or a name below it, also by way of a CNAME, a wildcard or
 * a proof. Returns the number of entries. */
size_t cache_flush(struct cache *cache, const struct name *name);

/* Returns a new scope, derived from `scope`, which may be any number, and `bytes`. Scopes keep
 * answers apart. The hash is keyed, so no client can aim at another's. */
uint64_t cache_scope(const struct cache *cache, uint64_t scope, const void *bytes, size_t size);

/* Returns the key for a question in `scope`. `kind` is a sum of cache_kind. The key borrows
 * `name`. */
struct cache_key cache_key(const struct cache *cache, uint64_t scope, const struct name *name,
                           uint16_t type, unsigned kind);

/* Looks `key` up at the loop's time `now`. On a hit it copies the message to `wire`, with its TTLs
 * counted down, or set to 30 if it is stale, and its addresses rotated by one more. `prefetches`
 * allows CACHE_EXPIRING, whose refresh the caller ends with cache_store or cache_note_failure. */
struct cache_hit cache_find(struct cache *cache, const struct cache_key *key, uint64_t now,
                            bool prefetches, uint8_t wire[DNS_MESSAGE_MAX]);

/* True if `key` has a fresh NXDOMAIN. That does not count as a use. */
bool cache_holds_nxdomain(struct cache *cache, const struct cache_key *key, uint64_t now);

/* Stores a copy of a message for `ttl` seconds, in place of what `key` had. The message has the
 * key's question in lower case, no OPT, and no TTL below `ttl`. `error` comes back with each hit.
 * With a `ttl` of 0, without memory, or if the message is too large, it only removes what was
 * there. */
void cache_store(struct cache *cache, const struct cache_key *key, uint64_t now,
                 const uint8_t *wire, size_t size, uint32_t ttl, enum edns_error error);

enum failure_kind {
    FAILURE_SILENCE, /* only holds back the refresh of a stale answer */
    FAILURE_ERROR,   /* is remembered unless there is an answer to fall back on */

    FAILURE_FINAL, /* also takes a stale answer's place */
};

/* Records that asking for `key` failed, so that asking again is held back for 1 s, and for twice as
 * long after each further failure, up to 30 s. A fresh answer always stays. A CACHE_FAILURE hit
 * gives `rcode` and `error` back. */
void cache_note_failure(struct cache *cache, const struct cache_key *key, uint64_t now,
                        enum failure_kind kind, uint16_t rcode, enum edns_error error);
