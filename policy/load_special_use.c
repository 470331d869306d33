/* Reads the compiled-in table of zones, and `special_use`, which switches some off. */
#include "dnsweir/policy/match/special_use.h"
#include "sections.h"

#include <stdlib.h>
#include <string.h>

static const unsigned char table_json[] = {
#include "special-use.inc"
    , 0};

static void add_zone(struct loader *loader, const struct node *node, struct special_zone zone)
{
    struct special_use *table = loader->policy->special_use;
    struct name name;

    if (!read_name(loader, node, &name))
        return;
    uint32_t *number = allocated(loader, name_tree_value(&table->names, &name));
    if (number == NULL)
        return;
    if (*number != 0)
        report_value(loader, node, "it is listed twice", "each zone once");
    zone.name = allocated(loader, strdup(node_text(node)));
    table->zones[table->count++] = zone;
    *number = table->count;
}

static void read_entry(struct loader *loader, const struct node *node)
{
    struct object entry = object_open(loader, node);
    struct special_zone zone = {.cache_nxdomain = true};

    object_require(&entry, "source", "the document that reserves the zones");
    read_action(loader, object_require(&entry, "action", "how the zones are answered"), false,
                &zone.action);
    read_bool(loader, object_get(&entry, "sensitive"), &zone.sensitive);
    read_bool(loader, object_get(&entry, "forward_ds"), &zone.forward_ds);
    read_bool(loader, object_get(&entry, "cache_nxdomain"), &zone.cache_nxdomain);

    const struct node *list = object_require(&entry, "zones", "domain names");
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        add_zone(loader, item, zone);
    object_close(&entry);
}

static void read_table(struct loader *loader, const struct node *list)
{
    struct special_use *table = loader->policy->special_use;
    size_t count = 0;

    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        count += items_count(node_member(item, "zones"));
    if (count == 0)
        return;
    table->zones = allocated(loader, calloc(count, sizeof *table->zones));
    if (table->zones == NULL)
        return;
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        read_entry(loader, item);
}

static void load_table(struct loader *loader)
{
    const char *origin = loader->origin;

    loader->origin = "rules/special-use.json";
    struct node *root = read_json(loader, (const char *)table_json);
    read_table(loader, root);
    document_free(root);
    loader->origin = origin;
}

static void report_no_zone(struct loader *loader, const struct node *node)
{
    const struct special_use *table = loader->policy->special_use;
    struct choices zones = {.typed = node_text(node)};

    for (size_t i = 0; i < table->count && table->zones[i].name != NULL; i++)
        choices_add(&zones, table->zones[i].name, NULL);
    report_value(loader, node, choices_hint(&zones, "not a built-in zone"),
                 "a special-use zone such as \"local\", \"home.arpa\" or \"10.in-addr.arpa\"");
}

static void disable_zone(struct loader *loader, const struct node *node)
{
    char text[NAME_TEXT_SIZE];
    struct name name;
    uint8_t offset = 0;

    if (!read_name(loader, node, &name))
        return;
    struct special_zone *zone = special_use_find(loader->policy->special_use, &name, &offset);
    if (zone == NULL)
        report_no_zone(loader, node);
    else if (offset != 0)
        report_value(loader, node,
                     "only a whole zone can be disabled; to forward a part, name it in a rule",
                     quote(name_to_text(name.wire + offset, text)).text);
    else
        zone->disabled = true;
}

void load_special_use(struct loader *loader, const struct node *node)
{
    loader->policy->special_use = allocated(loader, calloc(1, sizeof(struct special_use)));
    if (loader->policy->special_use == NULL)
        return;
    load_table(loader);

    struct object object = object_open(loader, node);
    const struct node *list = object_get(&object, "disable");
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        disable_zone(loader, item);
    object_close(&object);
}
