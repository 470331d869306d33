/* Reads `dnssec.trust_anchors`: the built-in anchors, and files of them. */
#include "sections.h"

#include "dnsweir/dnssec/anchor_file.h"

#include <time.h>

static void read_file(struct loader *loader, const struct node *node, const char *path)
{
    struct anchor_file file = {
        .set = &loader->policy->dnssec.anchors, .at = time(NULL), .looks_ahead = true};

    /* A router that boots in 1970 must start, or it will never learn the time. */
    if (!anchor_file_read(&file, path) && file.is_untimely && file.at < PLAUSIBLE_TIME) {
        file = (struct anchor_file){.set = file.set, .at = PLAUSIBLE_TIME, .looks_ahead = true};
        anchor_file_read(&file, path);
    }
    if (file.mistake != NULL && file.line != 0)
        report(loader, node, "cannot use %s, line %u: %s", quote(path).text, file.line,
               file.mistake);
    else if (file.mistake != NULL)
        report(loader, node, "cannot use %s: %s", quote(path).text, file.mistake);
}

static void read_anchors(struct loader *loader, const struct node *node)
{
    const char *wrong = NULL;
    struct path path;

    if (node == NULL || (node_text(node) != NULL && strcasecmp(node_text(node), "builtin") == 0))
        wrong = anchor_set_add_builtin(&loader->policy->dnssec.anchors);
    else if (read_path(loader, node, &path))
        read_file(loader, node, path.text);
    if (wrong != NULL)
        report(loader, node, "cannot use the built-in anchors: %s", wrong);
}

/* Such a zone would pass for unsigned, which is not what an anchor is for. */
static void report_if_unusable(struct loader *loader, const struct node *node,
                               const struct anchor *anchor)
{
    char zone[NAME_TEXT_SIZE];

    for (size_t i = 0; i < anchor->count; i++) {
        if (algorithm_is_supported(anchor->ds[i].data[DS_ALGORITHM], loader->policy->dnssec.sha1))
            return;
    }
    warn(loader, node,
         "%s will count as insecure: its anchors need algorithm 8, 10 or 13 to 16, or 5 or 7 with "
         "\"sha1\"",
         quote(name_to_text(anchor->zone.wire, zone)).text);
}

void load_anchors(struct loader *loader, const struct node *list)
{
    struct dnssec_config *config = &loader->policy->dnssec;

    /* A client validates nothing, and `anchors fetch` must run while these files are unusable. */
    if (loader->source->is_client)
        return;
    if (list == NULL)
        read_anchors(loader, NULL);
    else
        read_count(loader, list);
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        read_anchors(loader, item);

    config->identity = identity_add(0, &config->sha1, sizeof config->sha1);
    for (size_t i = 0; i < config->anchors.count; i++) {
        const struct anchor *anchor = &config->anchors.anchors[i];
        report_if_unusable(loader, list, anchor);
        config->identity = identity_add(config->identity, anchor->zone.wire, anchor->zone.size);
        for (const struct ds *ds = anchor->ds; ds < anchor->ds + anchor->count; ds++)
            config->identity = identity_add(config->identity, ds->data, ds->size);
        config->identity = identity_add(config->identity, anchor->periods,
                                        anchor->count * sizeof *anchor->periods);
    }
}
