/* A QRP listener's fixed tables: rates by source, recent requests, and shared keys. */
#include "qrp.h"

/* For each source, and each worker. */
enum { CHARGES_PER_SECOND = 20, CHARGES_AT_ONCE = 64 };

/* One IPv6 host has a whole /64. */
enum { V6_SOURCE_BYTES = 8 };

bool qrp_guard_charge(struct qrp_guard *guard, const union address *client, uint64_t now)
{
    const uint64_t price = SECOND / CHARGES_PER_SECOND;
    uint64_t hash = qrp_hash(guard->hash_key, address_bytes(client),
                             earlier(address_byte_count(client), V6_SOURCE_BYTES));
    struct qrp_source *source = &guard->sources[hash % QRP_SOURCES];

    if (source->hash != hash || source->paid_until < now)
        *source = (struct qrp_source){hash, now};
    if (source->paid_until >= now + CHARGES_AT_ONCE * price)
        return false;
    source->paid_until += price;
    return true;
}

struct qrp_recent_request *qrp_guard_recent(struct qrp_guard *guard, uint64_t hash)
{
    return &guard->recent[hash % QRP_RECENT_REQUESTS];
}

static struct qrp_shared_key *set_of(struct qrp_guard *guard, const uint8_t *client_key)
{
    return guard->keys[qrp_hash(guard->hash_key, client_key, QRP_KEY_SIZE) % QRP_KEY_SETS];
}

const uint8_t *qrp_guard_find_key(struct qrp_guard *guard, const struct qrp_key_pair *server,
                                  const uint8_t *client_key)
{
    const struct qrp_shared_key *set = set_of(guard, client_key);

    for (size_t i = 0; i < QRP_KEYS_PER_SET; i++) {
        if (set[i].server == server && memcmp(set[i].client, client_key, QRP_KEY_SIZE) == 0)
            return set[i].shared;
    }
    return NULL;
}

void qrp_guard_keep_key(struct qrp_guard *guard, const struct qrp_key_pair *server,
                        const uint8_t *client_key, const uint8_t *shared_key)
{
    struct qrp_shared_key *set = set_of(guard, client_key);

    memmove(set + 1, set, (QRP_KEYS_PER_SET - 1) * sizeof *set);
    set->server = server;
    memcpy(set->client, client_key, QRP_KEY_SIZE);
    memcpy(set->shared, shared_key, QRP_KEY_SIZE);
}
