/* One link in the chain of trust: what the responses for a name's DS and DNSKEY records show. */
#pragma once

#include "evidence.h"

#include "dnsweir/validator/trust_point.h"

/* No sound zone has more that are usable. The rest are left out. */
enum { DS_SET_MAX = 16 };

struct ds_set {
    size_t count;
    struct ds records[DS_SET_MAX];
};

enum standing {
    STANDING_SECURE,   /* a signed zone starts here */
    STANDING_INSECURE, /* nothing at or below it can be checked */
    STANDING_INSIDE,   /* it belongs to the zone above */
    STANDING_ABSENT,   /* it is not there, nor is anything below it */
    STANDING_BOGUS,
    STANDING_UNKNOWN,
};

struct judgement {
    enum standing standing;
    const struct fault *fault;
    struct keyring *keys; /* from judge_dnskeys, if secure; the caller's to release */
    uint32_t ttl;
};

/* Fills `ds` with the point's trusted keys that can be used. Insecure if none of them can, and
 * bogus if none is trusted. */
struct judgement judge_anchor(struct ds_set *ds, const struct trust_point *point, bool sha1);

/* Judges the DS response that the checker has begun with, by the `parent` zone's keys. If it is
 * secure, `ds` holds the usable records. It may overwrite `evidence`. */
struct judgement judge_ds(struct ds_set *ds, struct checker *checker, struct evidence *evidence,
                          struct keyring *parent);

/* Judges the DNSKEY response that the checker has begun with. It is secure if a key that `ds` names
 * has signed the set, and the caller then releases the judgement's `keys`. Unknown without
 * memory. */
struct judgement judge_dnskeys(const struct ds_set *ds, struct checker *checker, bool is_anchored,
                               uint32_t clock_behind_until);
