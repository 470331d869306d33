/* RFC 5011's state machine: hold-downs, revocations, and merging with the configured anchors. */
#include "dnsweir/validator/trust_point.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/log/log.h"

/* For adding and for removing. No TTL that is kept is longer. */
enum { DAY = 86400, HOLD_DOWN = 30 * DAY };

const char *key_state_to_text(enum key_state state)
{
    static const char *const words[KEY_STATES] = {"static",  "pending", "accepted",
                                                  "missing", "revoked", "removed"};
    return words[state];
}

static void drop(struct trust_point *point, struct tracked_key *key)
{
    *key = point->keys[--point->count];
}

/* Digests of two types cannot be compared, so the tag has to do. */
static bool may_be_same_key(const struct ds *a, const struct ds *b)
{
    return ds_equal(a, b) || (a->data[DS_DIGEST_TYPE] != b->data[DS_DIGEST_TYPE] &&
                              memcmp(a->data, b->data, DS_DIGEST_TYPE) == 0);
}

static void add_configured(struct trust_point *point, const struct ds *ds, enum key_state state)
{
    struct tracked_key added = {.state = state};
    struct tracked_key *slot = point->keys + point->count;

    for (struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        if (may_be_same_key(&key->ds, ds) && key->state > added.state)
            added = *key;
        if (ds_equal(&key->ds, ds))
            slot = key;
    }
    if (slot == point->keys + TRACKED_KEYS_MAX)
        return;
    point->count += slot == point->keys + point->count;
    *slot = added;
    slot->ds = *ds;
    slot->is_configured = true;
}

/* What it vouched for starts its hold-down again (section 2.2). */
static void void_vouchers(struct trust_point *point, const struct tracked_key *key)
{
    for (struct tracked_key *other = point->keys; other < point->keys + point->count; other++) {
        if (other->state == KEY_PENDING && other->voucher == key_tag_of(key))
            other->since = 0;
    }
}

/* A key that RFC 5011 has brought in need not wait for its date, but it ends on it. */
static bool is_untimely(const struct tracked_key *key, const struct anchor *anchor, int64_t now)
{
    bool is_outside = false;

    for (size_t i = 0; i < anchor->count; i++) {
        if (!may_be_same_key(&key->ds, &anchor->ds[i]))
            continue;
        if (period_holds(anchor->periods[i], now))
            return false;
        is_outside |= key->is_configured || anchor->periods[i].until <= now;
    }
    return is_outside;
}

void trust_point_configure(struct trust_point *point, const struct anchor *anchor,
                           enum key_state state, int64_t now)
{
    bool is_related = false;

    for (size_t i = 0; i < point->count; i++) {
        for (size_t j = 0; j < anchor->count; j++)
            is_related |= may_be_same_key(&point->keys[i].ds, &anchor->ds[j]);
    }
    if (!is_related)
        point->count = 0;
    point->zone = anchor->zone;
    for (size_t i = 0; i < anchor->count; i++) {
        if (anchor->periods[i].from <= now || period_holds(anchor->periods[i], now))
            add_configured(point, &anchor->ds[i], state);
    }
    for (size_t i = point->count; i-- > 0;) {
        struct tracked_key *key = &point->keys[i];
        key->is_untimely = is_untimely(key, anchor, now);
        if (!key->is_configured || anchor_has(anchor, &key->ds))
            continue;
        key->is_configured = false;
        void_vouchers(point, key);
        if (key->state != KEY_REVOKED)
            drop(point, key);
    }
}

static bool is_revoked(const struct published_key *key)
{
    return (load16(key->data) & DNSKEY_REVOKED) != 0;
}

static bool is_same_key(const struct trust_point *point, const struct tracked_key *tracked,
                        const struct published_key *key)
{
    uint8_t unrevoked[ANCHOR_KEY_SIZE_MAX];

    if (key->size > sizeof unrevoked)
        return false;
    memcpy(unrevoked, key->data, key->size);
    store16(unrevoked, load16(unrevoked) & ~(size_t)DNSKEY_REVOKED);
    return ds_names_key(&tracked->ds, &point->zone, unrevoked, key->size);
}

struct tracked_key *trust_point_find(struct trust_point *point, const struct published_key *key)
{
    for (size_t i = 0; i < point->count; i++) {
        if (is_same_key(point, &point->keys[i], key))
            return &point->keys[i];
    }
    return NULL;
}

struct round {
    struct trust_point *point;
    const struct published_key *keys;
    size_t count;
    int64_t now;
    struct observation result;
};

static void announce(const struct round *round, const struct tracked_key *key, const char *state)
{
    char zone[NAME_TEXT_SIZE];

    LOG_EACH(LEVEL_INFO, "anchor_changed",
             LOG_TEXT("zone", name_to_text(round->point->zone.wire, zone)),
             LOG_NUMBER("key_tag", key_tag_of(key)), LOG_TEXT("state", state));
}

static void move_to(struct round *round, struct tracked_key *key, enum key_state state)
{
    key->state = state;
    key->since = round->now;
    announce(round, key, key_state_to_text(state));
}

/* The key in the set, in the form that `revoked` asks for; or NULL. */
static const struct published_key *find_in_set(const struct round *round,
                                               const struct tracked_key *tracked, bool revoked)
{
    for (const struct published_key *key = round->keys; key < round->keys + round->count; key++) {
        if (is_revoked(key) == revoked && is_same_key(round->point, tracked, key))
            return key;
    }
    return NULL;
}

/* A revocation needs no signature but the key's own (section 2.1). */
static void take_revocations(struct round *round)
{
    struct trust_point *point = round->point;

    for (struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        const struct published_key *seen = find_in_set(round, key, true);
        if (seen == NULL || !seen->signs || key->state >= KEY_REVOKED)
            continue;
        move_to(round, key, KEY_REVOKED);
        round->result.has_revoked = true;
        void_vouchers(point, key);
    }
}

static const struct tracked_key *find_voucher(const struct round *round)
{
    const struct trust_point *point = round->point;

    for (const struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        const struct published_key *seen =
            key_is_trusted(key) ? find_in_set(round, key, false) : NULL;
        if (seen != NULL && seen->signs)
            return key;
    }
    return NULL;
}

/* The table of section 4. False if the key is to be forgotten. */
static bool advance(struct round *round, struct tracked_key *key, uint16_t voucher)
{
    bool is_there = find_in_set(round, key, key->state >= KEY_REVOKED) != NULL;
    bool has_waited = round->now - key->since >= HOLD_DOWN;

    if (key->state == KEY_PENDING && !is_there) {
        announce(round, key, "withdrawn");
        return false;
    }
    if (key->state == KEY_PENDING && key->since == 0) {
        key->voucher = voucher;
        move_to(round, key, KEY_PENDING);
    } else if (is_there &&
               (key->state == KEY_MISSING || (key->state == KEY_PENDING && has_waited))) {
        move_to(round, key, KEY_ACCEPTED);
    } else if (!is_there && key->state == KEY_ACCEPTED) {
        move_to(round, key, KEY_MISSING);
    } else if (is_there && key->state == KEY_REVOKED) {
        /* No more than daily, to spare a router's flash. */
        key->since = round->now - key->since >= DAY ? round->now : key->since;
    } else if (key->state == KEY_REVOKED && has_waited) {
        move_to(round, key, KEY_REMOVED);
    }
    return key->state != KEY_REMOVED || key->is_configured;
}

/* A zone that never revokes its keys leaves missing ones behind. The oldest gives way. */
static bool make_room(const struct round *round)
{
    struct trust_point *point = round->point;
    struct tracked_key *oldest = NULL;

    if (point->count < TRACKED_KEYS_MAX / 2)
        return true;
    for (struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        if (key->state == KEY_MISSING && !key->is_configured &&
            (oldest == NULL || key->since < oldest->since))
            oldest = key;
    }
    if (oldest != NULL) {
        announce(round, oldest, key_state_to_text(KEY_REMOVED));
        drop(point, oldest);
    }
    return oldest != NULL;
}

static bool may_become_anchor(const struct published_key *key, bool sha1)
{
    return key->size <= ANCHOR_KEY_SIZE_MAX && dnskey_is_for_zone(key->data, key->size) &&
           (load16(key->data) & DNSKEY_ENTRY_POINT) != 0 &&
           algorithm_is_supported(key->data[DNSKEY_ALGORITHM], sha1);
}

static void add_new_keys(struct round *round, bool sha1)
{
    struct trust_point *point = round->point;

    for (const struct published_key *key = round->keys; key < round->keys + round->count; key++) {
        struct tracked_key fresh = {.state = KEY_PENDING};
        if (may_become_anchor(key, sha1) && trust_point_find(point, key) == NULL &&
            ds_from_dnskey(&fresh.ds, &point->zone, key->data, key->size, DIGEST_SHA256) &&
            make_room(round))
            point->keys[point->count++] = fresh;
    }
}

struct observation trust_point_observe(struct trust_point *point, const struct published_key *keys,
                                       size_t count, int64_t now, bool sha1)
{
    struct round round = {point, keys, count, now, {0}};

    take_revocations(&round);
    const struct tracked_key *voucher = find_voucher(&round);
    if (voucher == NULL)
        return round.result;
    uint16_t voucher_tag = key_tag_of(voucher);
    round.result.is_validated = true;
    add_new_keys(&round, sha1);
    for (size_t i = point->count; i-- > 0;) {
        if (!advance(&round, &point->keys[i], voucher_tag))
            drop(point, &point->keys[i]);
    }
    return round.result;
}
