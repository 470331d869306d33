/* The policy's `cache` and `dnssec`. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dnssec/anchor_set.h"

struct cache_config {
    size_t size; /* in bytes; 0: off */
    bool serve_stale;
    bool prefetch;
};

struct zone_list {
    struct name *zones;
    size_t count;
};

struct dnssec_config {
    bool validate;
    bool sha1;
    bool aggressive_nsec;
    bool aggressive_nsec3;
    struct zone_list aggressive_except;
    struct zone_list aggressive_ignores_cd;
    struct prefix *dns64_prefixes; /* beside the standard ones */
    size_t dns64_prefix_count;
    uint32_t max_negative_ttl;
    struct anchor_set anchors;
    char *state_file; /* NULL: the anchors are static */
    bool telemetry;
    uint64_t identity; /* a hash of the settings that a verdict depends on */
};

/* True if `name` is at or below any of the zones. */
static inline bool zone_list_holds(const struct zone_list *list, const struct name *name)
{
    for (size_t i = 0; i < list->count; i++) {
        if (name_within(name, &list->zones[i]))
            return true;
    }
    return false;
}
