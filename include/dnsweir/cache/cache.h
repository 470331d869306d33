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

/* It holds nothing until cache_resize. NULL without memory. */
struct cache *cache_new(size_t workers);
void cache_free(struct cache *cache);

/* Evicts what no longer fits. A share goes to the NSEC index if `with_nsec_index`. */
void cache_resize(struct cache *cache, size_t bytes, bool with_nsec_index);

struct cache_usage cache_usage(struct cache *cache);
struct nsec_index *cache_nsec_index(struct cache *cache);

/* Drops all that could answer for `name` or a name below it, also by way of a CNAME, a wildcard or
 * a proof. Returns the number of entries. */
size_t cache_flush(struct cache *cache, const struct name *name);

/* Narrows a scope, which may be any number, by these bytes. No client can aim at another's. */
uint64_t cache_scope(const struct cache *cache, uint64_t scope, const void *bytes, size_t size);

/* It borrows the name. */
struct cache_key cache_key(const struct cache *cache, uint64_t scope, const struct name *name,
                           uint16_t type, unsigned kind);

/* Copies the message to `wire`, with its TTLs counted down, or set to 30 if it is stale. Times are
 * the loop's. `prefetches` allows CACHE_EXPIRING. */
struct cache_hit cache_find(struct cache *cache, const struct cache_key *key, uint64_t now,
                            bool prefetches, uint8_t wire[DNS_MESSAGE_MAX]);

/* The message has the key's question in lower case, no OPT, and no TTL below `ttl`. With a `ttl` of
 * 0 it only removes what was there. `error` is told with each hit. */
void cache_store(struct cache *cache, const struct cache_key *key, uint64_t now,
                 const uint8_t *wire, size_t size, uint32_t ttl, enum edns_error error);

enum failure_kind {
    FAILURE_SILENCE, /* only holds back the refresh of a stale answer */
    FAILURE_ERROR,   /* is remembered unless there is an answer to fall back on */
    FAILURE_FINAL,   /* also takes a stale answer's place */
};

/* Asking again is held back for 1 s, and for twice as long after each further failure. */
void cache_note_failure(struct cache *cache, const struct cache_key *key, uint64_t now,
                        enum failure_kind kind, uint16_t rcode, enum edns_error error);
