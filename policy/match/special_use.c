/* Looks names up in the table of special-use zones, and frees it. */
#include "dnsweir/policy/match/special_use.h"

#include <stdlib.h>

struct special_zone *special_use_find(const struct special_use *table, const struct name *name,
                                      uint8_t *offset)
{
    struct name_hit hits[NAME_HITS_MAX];
    size_t count = name_tree_find(&table->names, name, hits);

    if (count == 0)
        return NULL;
    *offset = hits[count - 1].offset;
    return &table->zones[hits[count - 1].value - 1];
}

void special_use_free(struct special_use *table)
{
    if (table == NULL)
        return;
    name_tree_free(&table->names);
    for (size_t i = 0; i < table->count; i++)
        free(table->zones[i].name);
    free(table->zones);
    free(table);
}
