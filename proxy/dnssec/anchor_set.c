/* Checks DS and DNSKEY records, and keeps them as DS data under their zones. */
#include "dnsweir/dnssec/anchor_set.h"

#include "dnsweir/dns/presentation.h"

#include <stdlib.h>

enum { RECORDS_PER_ZONE_MAX = 16, RECORD_SIZE_MAX = 2048 };

const char anchor_is_unfit[] =
    "a revoked key, one that signs no zone, or a digest type other than 1, 2 or 4";

static struct anchor *anchor_of(struct anchor_set *set, const struct name *zone)
{
    for (size_t i = 0; i < set->count; i++) {
        if (name_equal(&set->anchors[i].zone, zone))
            return &set->anchors[i];
    }
    struct anchor *anchors = reallocarray(set->anchors, set->count + 1, sizeof *anchors);
    if (anchors == NULL)
        return NULL;
    set->anchors = anchors;
    anchors[set->count] = (struct anchor){.zone = *zone};
    return &anchors[set->count++];
}

bool anchor_has(const struct anchor *anchor, const struct ds *ds)
{
    for (size_t i = 0; i < anchor->count; i++) {
        if (ds_equal(&anchor->ds[i], ds))
            return true;
    }
    return false;
}

bool period_holds(struct period period, int64_t now)
{
    return (period.from <= now && now < period.until) ||
           (now < PLAUSIBLE_TIME && period.from <= PLAUSIBLE_TIME && PLAUSIBLE_TIME < period.until);
}

bool anchor_has_at(const struct anchor *anchor, const struct ds *ds, int64_t now)
{
    for (size_t i = 0; i < anchor->count; i++) {
        if (ds_equal(&anchor->ds[i], ds) && period_holds(anchor->periods[i], now))
            return true;
    }
    return false;
}

const char *anchor_set_add(struct anchor_set *set, const struct name *zone, const struct ds *ds)
{
    return anchor_set_add_dated(set, zone, ds, PERIOD_ALWAYS);
}

const char *anchor_set_add_dated(struct anchor_set *set, const struct name *zone,
                                 const struct ds *ds, struct period period)
{
    struct anchor *anchor = anchor_of(set, zone);

    if (anchor == NULL)
        return "out of memory";
    for (size_t i = 0; i < anchor->count; i++) {
        struct period *known = &anchor->periods[i];
        if (!ds_equal(&anchor->ds[i], ds) || known->until < period.from ||
            period.until < known->from)
            continue;
        known->from = period.from < known->from ? period.from : known->from;
        known->until = period.until > known->until ? period.until : known->until;
        return NULL;
    }
    if (set->count > ANCHOR_ZONES_MAX || anchor->count == RECORDS_PER_ZONE_MAX)
        return "too many anchors: at most 256 zones, with 16 each";
    struct ds *all = reallocarray(anchor->ds, anchor->count + 1, sizeof *all);
    if (all == NULL)
        return "out of memory";
    anchor->ds = all;
    struct period *periods = reallocarray(anchor->periods, anchor->count + 1, sizeof *periods);
    if (periods == NULL)
        return "out of memory";
    anchor->periods = periods;
    periods[anchor->count] = period;
    all[anchor->count++] = *ds;
    return NULL;
}

static const char *ds_from_data(struct ds *ds, const struct name *zone, uint16_t type,
                                const uint8_t *data, size_t size)
{
    if ((type != DNS_TYPE_DS && type != DNS_TYPE_DNSKEY) || size <= KEY_HEADER_SIZE)
        return "it is no DS or DNSKEY record";
    if (type == DNS_TYPE_DNSKEY) {
        if (!dnskey_is_for_zone(data, size))
            return anchor_is_unfit;
        struct public_key *key = public_key_new(data, size);
        bool is_broken = key == NULL && algorithm_is_supported(data[DNSKEY_ALGORITHM], true);
        public_key_free(key);
        if (is_broken)
            return "the key is cut short, or does not suit its algorithm";
        return ds_from_dnskey(ds, zone, data, size, DIGEST_SHA256) ? NULL : "out of memory";
    }
    if (digest_size(data[DS_DIGEST_TYPE]) == 0)
        return anchor_is_unfit;
    if (size != KEY_HEADER_SIZE + digest_size(data[DS_DIGEST_TYPE]))
        return "the digest has the wrong length for its type";
    ds->size = size;
    memcpy(ds->data, data, size);
    return NULL;
}

const char *anchor_set_add_text(struct anchor_set *set, const char *text)
{
    uint8_t bytes[RECORD_SIZE_MAX];
    struct writer out = {.wire = bytes, .capacity = sizeof bytes};
    const char *wrong = record_from_text(&out, text, 0);
    struct local_record record = {0};
    struct name zone;
    struct ds ds;

    if (wrong != NULL || out.failed)
        return wrong != NULL ? wrong : "the record is too long";
    local_records_next(&(struct local_records){bytes, out.size}, &(size_t){0}, &record);
    if (record.owner == NULL ||
        !name_from_wire(&zone, record.owner, record.owner_size, &(size_t){0}))
        return "it must start with its zone, such as example.com.";
    wrong = ds_from_data(&ds, &zone, record.type, record.rest + RECORD_FIXED_SIZE,
                         record.rest_size - RECORD_FIXED_SIZE);
    return wrong != NULL ? wrong : anchor_set_add(set, &zone, &ds);
}

const char *anchor_set_add_builtin(struct anchor_set *set)
{
    const char *wrong = anchor_set_add_text(
        set, ". DS 20326 8 2 E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D");
    return wrong != NULL
               ? wrong
               : anchor_set_add_text(
                     set, ". DS 38696 8 2 "
                          "683D2D0ACB8C9B712A1948B27F741219298D0A450D612C483AF444A4C0FB2B16");
}

void anchor_set_free(struct anchor_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        free(set->anchors[i].ds);
        free(set->anchors[i].periods);
    }
    free(set->anchors);
    *set = (struct anchor_set){0};
}

const struct anchor *anchor_for(const struct anchor_set *set, const struct name *name)
{
    const struct anchor *nearest = NULL;

    for (size_t i = 0; i < set->count; i++) {
        const struct anchor *anchor = &set->anchors[i];
        if (name_within(name, &anchor->zone) &&
            (nearest == NULL || anchor->zone.size > nearest->zone.size))
            nearest = anchor;
    }
    return nearest;
}
