/* Trust anchors, gathered by zone. */
#pragma once

#include "dnsweir/dnssec/key.h"

/* A zone whose keys are trusted without its parent's word. */
struct anchor {
    struct name zone;
    struct ds *ds; /* also for anchors that were given as keys */
    size_t count;
};

bool anchor_has(const struct anchor *anchor, const struct ds *ds);

enum { ANCHOR_ZONES_MAX = 256 };
/* Of a DNSKEY record's data: about twice that of the largest key that can be used. */
enum { ANCHOR_KEY_SIZE_MAX = 1024 };

/* All zeros is empty. */
struct anchor_set {
    struct anchor *anchors;
    size_t count;
};

/* Each returns NULL, or what is wrong. A record that is there already is not added again. */
const char *anchor_set_add(struct anchor_set *set, const struct name *zone, const struct ds *ds);

/* One DS or DNSKEY record as in a zone file, with its owner. For a sound record that cannot be an
 * anchor it returns this very pointer. */
extern const char anchor_is_unfit[];
const char *anchor_set_add_text(struct anchor_set *set, const char *text);

/* The root's keys 20326 and 38696. */
const char *anchor_set_add_builtin(struct anchor_set *set);

void anchor_set_free(struct anchor_set *set);

/* The nearest at or above `name`, or NULL. */
const struct anchor *anchor_for(const struct anchor_set *set, const struct name *name);
