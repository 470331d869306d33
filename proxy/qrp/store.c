/* A hash table of payloads, which drops them by idle time and by a bound on memory. */
#include "dnsweir/qrp/store.h"

#include <stdlib.h>
#include <string.h>

/* Since the last request for it. A client that is silent so long has given up. */
#define LIFETIME (10 * SECOND)

static struct qrp_stored **bucket_of(struct qrp_store *store, uint64_t cookie,
                                     uint64_t request_hash)
{
    return &store->buckets[(cookie ^ request_hash) % QRP_STORE_BUCKETS];
}

static void drop(struct qrp_store *store, struct qrp_stored *stored)
{
    struct qrp_stored **slot = bucket_of(store, stored->cookie, stored->request_hash);

    while (*slot != stored)
        slot = &(*slot)->next_in_bucket;
    *slot = stored->next_in_bucket;
    list_remove(&stored->age);
    store->bytes -= sizeof *stored + stored->size;
    free(stored);
}

static void drop_old(struct qrp_store *store, size_t bytes_max)
{
    LIST_FOR_EACH (link, &store->by_age) {
        struct qrp_stored *oldest = CONTAINER_OF(link, struct qrp_stored, age);
        if (store->bytes <= bytes_max &&
            oldest->used_at + LIFETIME > loop_now(store->expiry.loop)) {
            timer_set(&store->expiry, oldest->used_at + LIFETIME);
            return;
        }
        drop(store, oldest);
    }
}

static void expire(void *context)
{
    struct qrp_store *store = context;
    drop_old(store, store->bytes_max);
}

void qrp_store_init(struct qrp_store *store, struct loop *loop, size_t bytes_max)
{
    list_init(&store->by_age);
    timer_init(&store->expiry, loop, expire, store);
    store->bytes_max = bytes_max;
}

void qrp_store_destroy(struct qrp_store *store)
{
    drop_old(store, 0);
    timer_cancel(&store->expiry);
}

static void mark_used(struct qrp_store *store, struct qrp_stored *stored)
{
    stored->used_at = loop_now(store->expiry.loop);
    list_remove(&stored->age);
    list_append(&store->by_age, &stored->age);
}

struct qrp_stored *qrp_store_find(struct qrp_store *store, uint64_t cookie, uint64_t request_hash)
{
    struct qrp_stored *stored = *bucket_of(store, cookie, request_hash);

    while (stored != NULL && (stored->cookie != cookie || stored->request_hash != request_hash))
        stored = stored->next_in_bucket;
    if (stored != NULL)
        mark_used(store, stored);
    return stored;
}

void qrp_store_add(struct qrp_store *store, uint64_t cookie, uint64_t request_hash,
                   const uint8_t *payload, size_t size)
{
    if (qrp_store_find(store, cookie, request_hash) != NULL)
        return;
    struct qrp_stored *stored = malloc(sizeof *stored + size);
    if (stored == NULL)
        return;
    struct qrp_stored **bucket = bucket_of(store, cookie, request_hash);
    *stored = (struct qrp_stored){
        .next_in_bucket = *bucket, .cookie = cookie, .request_hash = request_hash, .size = size};
    *bucket = stored;
    memcpy(stored->payload, payload, size);
    list_init(&stored->age);
    mark_used(store, stored);
    store->bytes += sizeof *stored + size;
    expire(store);
}
