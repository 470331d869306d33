/* One zone's keys. Each is parsed when first used, and then kept. */
#pragma once

#include "dnsweir/dns/rrset_view.h"
#include "dnsweir/dnssec/key.h"

/* No sound zone has more. The rest are left out. */
enum { KEYRING_KEYS_MAX = 64 };

struct zone_key {
    const uint8_t *data;
    size_t size;
    uint16_t tag;
    bool may_sign;
    bool is_unusable;
    struct public_key *parsed;
};

struct keyring {
    size_t users;
    size_t bytes; /* about what it takes once every key is parsed */
    bool is_anchored;
    uint32_t clock_behind_until; /* not 0: the wall-clock time at which to check it again */
    struct name zone;
    size_t count;
    struct zone_key keys[];
};

/* Copies a DNSKEY set into a keyring whose one user is the caller. No key may sign yet. NULL
 * without memory. */
struct keyring *keyring_new(const struct rrset_view *view, const struct rrset *dnskeys);

/* Gives up one use of the keyring, and frees it after the last. Does nothing for NULL. */
void keyring_release(struct keyring *keyring);

/* The key in parsed form, which its keyring owns. NULL, from then on, if it cannot be parsed. */
struct public_key *zone_key_parse(struct zone_key *key);
