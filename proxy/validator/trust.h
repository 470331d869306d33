/* What a worker knows of the chain of trust, name by name. trust.c keeps and walks it; key_fetch.c
 * learns what is missing. */
#pragma once

#include "delegation.h"

#include <sodium.h>

enum { TRUST_BUCKETS = 4096 };

struct trust_node {
    struct trust_node *next_in_bucket;
    struct list age;     /* in validator.nodes, unless it is being fetched */
    struct list waiting; /* validations, while it is */
    uint64_t hash;
    uint64_t scope;
    bool is_being_fetched;
    bool is_void; /* its fetch was cut short, or it was flushed */
    struct judgement judgement;
    bool blames_parent;
    unsigned failures;
    uint64_t learned_at;
    uint64_t expires;
    uint32_t clock_behind_until;
    struct name name;
};

struct validator {
    struct loop *loop;
    struct upstreams *upstreams;
    struct stats *stats;
    struct trust_store *store;
    const struct dnssec_config *config;
    unsigned generation; /* of the policy */
    size_t fetches;
    size_t bytes;
    struct list nodes; /* the one used last comes last */
    uint8_t key[crypto_shorthash_KEYBYTES];
    struct trust_node *buckets[TRUST_BUCKETS];

    /* For the response in hand. */
    struct rrset_view fetched;
    struct evidence evidence;
    struct checker checker;
};

/* How far the chain holds on the way to a name. */
struct trust {
    enum security security;
    struct keyring *keys; /* if secure: those of the zone that the name is in */
    const struct fault *fault;
    const struct name *zone; /* with a fault */
};

/* Follows the chain from the anchor down to `name`, which is within its zone. If a link is missing
 * it is fetched: the result is then pending, and the validation waits. The result's pointers are
 * valid until the next trust_settle. */
struct trust trust_walk(struct validator *validator, struct validation *validation,
                        const struct anchor *anchor, const struct name *name);

/* After a failure: what is known from `zone` down to `name` is fetched anew, unless it is recent.
 */
void trust_doubt(struct validator *validator, uint64_t scope, const struct name *zone,
                 const struct name *name);

/* Ends a node's fetch with `judgement`, whose keys it takes over, and resumes the validations that
 * waited. It may evict other nodes, so it must not run during a check. */
void trust_settle(struct validator *validator, struct trust_node *node, struct judgement judgement);

/* Starts to fetch the node's DS and DNSKEY records, by the validation's routes. They are checked
 * against `parent` or `anchor`, and the other is NULL. True if trust_settle will follow, from the
 * loop; otherwise `*at_once` is the result. */
bool key_fetch_start(struct validator *validator, struct validation *validation,
                     struct trust_node *node, struct keyring *parent, const struct anchor *anchor,
                     struct judgement *at_once);
