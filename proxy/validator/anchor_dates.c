/* Notices when the wall clock passes one of an anchor's dates, and says so. */
#include "anchor_dates.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/log/log.h"

bool anchors_have_dates(const struct anchor_set *set)
{
    for (size_t i = 0; i < set->count; i++) {
        for (size_t j = 0; j < set->anchors[i].count; j++) {
            struct period period = set->anchors[i].periods[j];
            if (period.from != INT64_MIN || period.until != INT64_MAX)
                return true;
        }
    }
    return false;
}

static bool trusts_a_key(struct trust_store *store, const struct anchor *anchor)
{
    struct trust_point point;

    trust_store_get(store, anchor, &point);
    for (size_t i = 0; i < point.count; i++) {
        if (key_is_trusted(&point.keys[i]))
            return true;
    }
    return false;
}

static void follow_clock(const struct anchor *anchor, struct trust_store *store, int64_t before,
                         int64_t now)
{
    char zone[NAME_TEXT_SIZE];
    bool has_changed = false;

    for (size_t i = 0; i < anchor->count; i++) {
        struct period period = anchor->periods[i];
        bool is_valid = period_holds(period, now);
        if (is_valid == period_holds(period, before) ||
            anchor_has_at(anchor, &anchor->ds[i], is_valid ? before : now))
            continue;
        /* Before the log, whose reader may ask at once. */
        if (!has_changed)
            trust_store_begin_epoch(store);
        has_changed = true;
        LOG_EACH(LEVEL_INFO, "anchor_changed",
                 LOG_TEXT("zone", name_to_text(anchor->zone.wire, zone)),
                 LOG_NUMBER("key_tag", load16(anchor->ds[i].data)),
                 LOG_TEXT("state", is_valid ? "valid" : "expired"));
    }
    if (has_changed && !trusts_a_key(store, anchor))
        LOG_EACH(LEVEL_ERROR, "anchors_expired",
                 LOG_TEXT("zone", name_to_text(anchor->zone.wire, zone)),
                 LOG_TEXT("remedy", "check the clock, or install a current anchor and reload; "
                                    "until then the zone's names get SERVFAIL"));
}

void anchors_follow_clock(const struct anchor_set *set, struct trust_store *store, int64_t before,
                          int64_t now)
{
    for (size_t i = 0; i < set->count; i++)
        follow_clock(&set->anchors[i], store, before, now);
}
