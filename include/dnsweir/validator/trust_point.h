/* One anchored zone's keys, and how RFC 5011 moves them on. No I/O but the log. */
#pragma once

#include "dnsweir/dnssec/anchor_set.h"

enum key_state {
    KEY_STATIC, /* configured, and not tracked */
    KEY_PENDING,
    KEY_ACCEPTED,
    KEY_MISSING,
    KEY_REVOKED,
    KEY_REMOVED, /* revoked and gone, but remembered while the policy still names it */
    KEY_STATES,
};

enum { TRACKED_KEYS_MAX = 32 };

struct tracked_key {
    struct ds ds; /* of the key without its revoke bit */
    enum key_state state;
    bool is_configured;
    bool is_untimely; /* outside the dates that the policy gives it, whatever its state */
    int64_t since;    /* on the wall clock; for a revoked key, when it was last seen */
    uint16_t voucher; /* for a pending key: the tag of the one that signed it in */
};

struct trust_point {
    struct name zone;
    size_t count;
    struct tracked_key keys[TRACKED_KEYS_MAX];
};

/* A key in the zone's DNSKEY set. */
struct published_key {
    const uint8_t *data;
    size_t size;
    bool signs; /* it has validly signed that set */
};

/* The state's word in the log and the state file, a constant. */
const char *key_state_to_text(enum key_state state);

/* True if the key may serve as a trust anchor now. */
static inline bool key_is_trusted(const struct tracked_key *key)
{
    return !key->is_untimely &&
           (key->state == KEY_STATIC || key->state == KEY_ACCEPTED || key->state == KEY_MISSING);
}

/* The key's tag, as it is without the revoke bit. */
static inline uint16_t key_tag_of(const struct tracked_key *key)
{
    return (uint16_t)(key->ds.data[0] << 8 | key->ds.data[1]);
}

/* Brings what was learned, which may be nothing, in line with the policy at `now`, on the wall
 * clock. New configured keys get `state`. What was learned from anchors that are all gone from the
 * policy is dropped. */
void trust_point_configure(struct trust_point *point, const struct anchor *anchor,
                           enum key_state state, int64_t now);

/* The entry for this key, with or without its revoke bit; or NULL. */
struct tracked_key *trust_point_find(struct trust_point *point, const struct published_key *key);

struct observation {
    bool is_validated; /* a trusted key signed the set */
    bool has_revoked;
};

/* Moves the point's keys on by the zone's DNSKEY set, and logs each change. Unless a trusted key
 * signs the set, only revocations count. `now` is in seconds on the wall clock, and `sha1` allows
 * algorithms that use SHA-1. */
struct observation trust_point_observe(struct trust_point *point, const struct published_key *keys,
                                       size_t count, int64_t now, bool sha1);
