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

/* The zone that holds `name`, or NULL. Sets `*offset` to where in `name` the zone starts. */
struct special_zone *special_use_find(const struct special_use *table, const struct name *name,
                                      uint8_t *offset);

void special_use_free(struct special_use *table);
