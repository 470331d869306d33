/* Decides whether a download may replace the stored anchors. An old file keeps its good signature,
 * so anyone on the path could serve it again. */
#include "dnsweir/dnssec/anchor_file.h"

static bool holds(const struct anchor_set *set, const struct name *zone, const struct ds *ds)
{
    const struct anchor *anchor = anchor_for(set, zone);

    return anchor != NULL && name_equal(&anchor->zone, zone) && anchor_has(anchor, ds);
}

static bool accounts_for(const struct anchor_file *fetched, const struct anchor_set *keys)
{
    for (size_t i = 0; i < keys->count; i++) {
        const struct anchor *anchor = &keys->anchors[i];
        for (const struct ds *ds = anchor->ds; ds < anchor->ds + anchor->count; ds++) {
            if (!holds(fetched->set, &anchor->zone, ds) &&
                !holds(fetched->untimely, &anchor->zone, ds))
                return false;
        }
    }
    return true;
}

static const char *compare(const struct anchor_file *stored, const struct anchor_file *fetched)
{
    if (stored->latest > fetched->latest || stored->latest_start > fetched->latest_start)
        return "it is newer than the download, and stays";
    /* A gateway may have missed the files that retired its keys. */
    if (stored->form == FORM_XML && fetched->latest_start > stored->latest_start)
        return NULL;
    return accounts_for(fetched, stored->set)
               ? NULL
               : "it has a key that the download neither lists nor retires, and stays; "
                 "if that key is obsolete, fetch into a new file";
}

const char *why_not_replace(const char *path, const struct anchor_file *fetched)
{
    struct anchor_set set = {0};
    struct anchor_file stored = {.set = &set, .at = fetched->at};
    bool is_sound = anchor_file_read(&stored, path) || stored.is_untimely;
    const char *reason = is_sound ? compare(&stored, fetched) : NULL;

    anchor_set_free(&set);
    return reason;
}
