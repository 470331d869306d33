/* Makes, copies and frees a policy's set of lists. policy/list_file.c fills it. */
#include "dnsweir/policy/match/list_set.h"

#include "dnsweir/policy/match/name_set.h"
#include "dnsweir/util/list.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void destroy(struct counted *counted)
{
    struct list_set *set = CONTAINER_OF(counted, struct list_set, counted);

    for (size_t i = 0; i < set->count; i++)
        free(set->reports[i].path);
    free(set->reports);
    name_set_free(set->names);
    free(set);
}

struct list_set *list_set_new(void)
{
    struct list_set *set = calloc(1, sizeof *set);

    if (set != NULL)
        counted_init(&set->counted, destroy);
    return set;
}

struct list_report *list_set_add(struct list_set *set, const char *path)
{
    if (set->names == NULL && (set->names = name_set_new()) == NULL)
        return NULL;
    struct list_report *reports = reallocarray(set->reports, set->count + 1, sizeof *reports);
    if (reports == NULL)
        return NULL;
    set->reports = reports;
    reports[set->count] = (struct list_report){.path = strdup(path)};
    return reports[set->count].path != NULL ? &reports[set->count++] : NULL;
}

struct list_set *list_set_copy_without(const struct list_set *from, uint16_t emptied)
{
    struct list_set *set = list_set_new();

    assert(emptied < from->count);
    if (set == NULL)
        return NULL;
    for (struct list_report *report;
         set->count < from->count &&
         (report = list_set_add(set, from->reports[set->count].path)) != NULL;) {
        char *path = report->path;
        if (set->count - 1 != emptied)
            *report = from->reports[set->count - 1];
        report->path = path;
    }
    if (set->count == from->count && name_set_add_others(set->names, from->names, emptied))
        return set;
    counted_release(&set->counted);
    return NULL;
}

const char *list_report_skipped_lines(const struct list_report *list,
                                      char text[SKIPPED_LINES_TEXT_SIZE])
{
    size_t used = 0;

    text[0] = '\0';
    for (size_t i = 0; i < list->skipped && i < LIST_SKIPPED_LINES_KEPT; i++)
        used += (size_t)snprintf(text + used, SKIPPED_LINES_TEXT_SIZE - used, "%s%u",
                                 i > 0 ? ", " : "", list->skipped_lines[i]);
    if (list->skipped > LIST_SKIPPED_LINES_KEPT)
        snprintf(text + used, SKIPPED_LINES_TEXT_SIZE - used, ", ...");
    return text;
}
