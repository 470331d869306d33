/* Trust anchors, gathered by zone. */
#pragma once

#include "dnsweir/dnssec/key.h"

/* In seconds on the wall clock. `until` is the first that it does not hold. */
struct period {
    int64_t from;
    int64_t until;
};

#define PERIOD_ALWAYS ((struct period){INT64_MIN, INT64_MAX})

/* True if the period holds `now`. A clock that seems not to be set also stands for PLAUSIBLE_TIME.
 */
bool period_holds(struct period period, int64_t now);

/* A zone whose keys are trusted without its parent's word. */
struct anchor {
    struct name zone;
    struct ds *ds;          /* also for anchors that were given as keys */
    struct period *periods; /* in which each is valid; a record may be there for several */
    size_t count;
};

/* True if `ds` is one of the anchor's records, and valid at `now`. */
bool anchor_has_at(const struct anchor *anchor, const struct ds *ds, int64_t now);

/* True if `ds` is one of the anchor's records, whatever its dates. */
bool anchor_has(const struct anchor *anchor, const struct ds *ds);

enum { ANCHOR_ZONES_MAX = 256 };
/* Of a DNSKEY record's data: about twice that of the largest key that can be used. */
enum { ANCHOR_KEY_SIZE_MAX = 1024 };

/* All zeros is empty. */
struct anchor_set {
    struct anchor *anchors;
    size_t count;
};

/* Adds a copy of `ds` to the anchor of `zone`, unless it is there. Pointers into the set become
 * invalid. Returns NULL, or what is wrong: too many anchors, or no memory. */
const char *anchor_set_add(struct anchor_set *set, const struct name *zone, const struct ds *ds);

/* As anchor_set_add, for a record that is valid only in `period`. */
const char *anchor_set_add_dated(struct anchor_set *set, const struct name *zone,
                                 const struct ds *ds, struct period period);

/* What anchor_set_add_text returns for a sound record that cannot be an anchor. */
extern const char anchor_is_unfit[];

/* Adds one DS or DNSKEY record, written as in a zone file with its owner. Returns NULL, or what is
 * wrong, which may be the very pointer anchor_is_unfit. */
const char *anchor_set_add_text(struct anchor_set *set, const char *text);

/* Adds the root's keys 20326 and 38696. Returns NULL, or what is wrong. */
const char *anchor_set_add_builtin(struct anchor_set *set);

/* Frees the anchors, and leaves the set empty. */
void anchor_set_free(struct anchor_set *set);

/* Returns the nearest anchor at or above `name`, or NULL. It stays the set's. */
const struct anchor *anchor_for(const struct anchor_set *set, const struct name *name);
