/* A server's recent multi-page payloads, so that their pages agree while TTLs count down. */
#pragma once

#include "dnsweir/util/loop.h"

enum { QRP_STORE_BUCKETS = 512 };

struct qrp_stored {
    struct list age;
    struct qrp_stored *next_in_bucket;
    uint64_t used_at;
    uint64_t cookie;
    uint64_t request_hash; /* of the DATA that it answers */
    size_t size;
    uint8_t payload[];
};

struct qrp_store {
    struct list by_age; /* the one used last comes last */
    struct timer expiry;
    size_t bytes;
    size_t bytes_max;
    struct qrp_stored *buckets[QRP_STORE_BUCKETS];
};

/* Sets up a zeroed store, which will hold at most `bytes_max`. */
void qrp_store_init(struct qrp_store *store, struct loop *loop, size_t bytes_max);

/* Frees every payload, and stops the timer. */
void qrp_store_destroy(struct qrp_store *store);

/* Returns the payload with this cookie and request, and keeps it for another 10 s; or NULL. It is
 * valid until the next qrp_store_add or turn of the loop. */
struct qrp_stored *qrp_store_find(struct qrp_store *store, uint64_t cookie, uint64_t request_hash);

/* Stores a copy of `payload`, unless it is there already or memory runs out. Those that were used
 * longest ago make room. */
void qrp_store_add(struct qrp_store *store, uint64_t cookie, uint64_t request_hash,
                   const uint8_t *payload, size_t size);
