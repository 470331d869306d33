/* What the validator's files share within one worker. */
#pragma once

#include "delegation.h"

#include <sodium.h>

enum { TRUST_BUCKETS = 4096 };

struct validator {
    struct loop *loop;
    struct upstreams *upstreams;
    struct stats *stats;
    struct trust_store *store;
    const struct dnssec_config *config;
    unsigned generation; /* of the policy */
    bool is_closing;

    size_t bytes;      /* of the nodes and their keys */
    struct list nodes; /* the one used last comes last */
    uint8_t key[crypto_shorthash_KEYBYTES];
    struct trust_node *buckets[TRUST_BUCKETS];

    /* What is not judged yet has bounds of its own, so that it displaces nothing that is. */
    size_t queries;       /* for keys, that an upstream has yet to answer */
    size_t fetch_bytes;   /* of the fetches and their responses */
    struct list fetching; /* the nodes that have a fetch, the oldest first */
    struct timer sweep;

    /* Costly validations share one slice of work in each turn. */
    uint64_t turn; /* its time */
    unsigned slice_used;
    struct list yielded;
    struct timer next_turn;

    /* For the response in hand. */
    struct rrset_view fetched;
    struct evidence evidence;
    struct checker checker;
};
