/* The built-in zones of rules/special-use.json. */
#pragma once

#include "dnsweir/policy/match/decision.h"
#include "dnsweir/policy/match/name_tree.h"

struct special_zone {
    char *name;
    enum action action;
    bool sensitive;
    bool forward_ds;     /* validators must learn from the parent that the zone is unsigned */
    bool cache_nxdomain; /* from an upstream that a rule sends the zone to */
    bool disabled;
};

struct special_use {
    struct name_tree names; /* the values number the zones from 1 */
    struct special_zone *zones;
    uint32_t count;
};

/* Returns the nearest zone at or above `name`, even a disabled one, and sets `*offset` to where in
 * `name` it starts. Returns NULL if there is none. */
struct special_zone *special_use_find(const struct special_use *table, const struct name *name,
                                      uint8_t *offset);

/* Frees `table`, which may be NULL, and its zones. */
void special_use_free(struct special_use *table);
