/* Reads a list file into the index of names: at a load, again later, or to find one entry's
 * line. */
#include "list_file.h"
#include "lifetime.h"

#include "dnsweir/policy/match/rule_set.h"
#include "dnsweir/util/text_file.h"
#include "values.h"

#include "dnsweir/util/list.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { LIST_GIB_MAX = 1, LIST_SIZE_MAX = LIST_GIB_MAX << 30, LINE_SIZE_MAX = 16384 };

struct reading {
    struct list_parser parser;
    struct list_report *report;
    unsigned line;
    bool is_over;

    struct name_set *set; /* to fill, */
    uint16_t index;
    const uint8_t *wanted; /* or the name to look for */
    enum entry_kind wanted_kind;
};

/* Returns 0 or an errno. */
static int read_lines(const char *path, struct reading *reading)
{
    struct stat status;
    struct text_line line;

    if (stat(path, &status) == 0 && S_ISCHR(status.st_mode) && strcmp(path, "/dev/null") != 0)
        return ENODEV;
    struct text_file *file = text_file_open(path, LIST_SIZE_MAX, LINE_SIZE_MAX);
    if (file == NULL)
        return errno;
    while (!reading->is_over && text_file_read(file, &line)) {
        struct list_report *report = reading->report;
        reading->line = line.number;
        if (!line.is_cut && strlen(line.text) == line.size &&
            list_parse_line(&reading->parser, line.text) != LINE_SKIPPED)
            continue;
        if (report->skipped < LIST_SKIPPED_LINES_KEPT)
            report->skipped_lines[report->skipped] = line.number;
        report->skipped++;
    }
    return text_file_close(file);
}

static void add_name(struct list_parser *parser, const struct name *name, enum entry_kind kind)
{
    struct reading *reading = CONTAINER_OF(parser, struct reading, parser);

    reading->is_over |= !name_set_add(reading->set, name, reading->index, kind);
    if (entry_is_exception(kind))
        reading->report->exceptions++;
    else
        reading->report->names++;
}

static struct list_report *add_report(struct loader *loader, const struct node *node,
                                      const char *path)
{
    struct list_set *lists = loader->policy->lists;

    if (lists->count < NAME_SET_LISTS_MAX)
        return allocated(loader, list_set_add(lists, path));
    report(loader, node, "too many lists; allowed: %d files", NAME_SET_LISTS_MAX);
    return NULL;
}

bool load_list(struct loader *loader, const struct node *node, uint16_t *index)
{
    const struct policy *policy = loader->policy;
    struct path path;

    if (!read_path(loader, node, &path))
        return false;
    for (*index = 0; *index < policy->lists->count; ++*index) {
        if (strcmp(policy->lists->reports[*index].path, path.text) == 0)
            return true;
    }
    struct reading reading = {
        .parser.take = add_name, .report = add_report(loader, node, path.text), .index = *index};
    if (reading.report == NULL)
        return false;
    reading.set = policy->lists->names;
    int error = read_lines(path.text, &reading);
    if (error == ENOENT && strstr(node_text(node), "://") != NULL)
        report_value(loader, node, "lists are not downloaded", "the path of a file");
    else if (error != 0 || reading.is_over)
        report_value(loader, node, strerror(error != 0 ? error : ENOMEM),
                     "a readable list of at most 1 GiB");
    else if (reading.report->names == 0 && reading.report->exceptions == 0)
        warn(loader, node, "%s holds no name%s", quote(node_text(node)).text,
             reading.parser.is_web_page ? ": it is a web page, as a failed download leaves" : "");
    if (reading.parser.in_comment)
        warn(loader, node, "%s ends inside a comment: no line after its last /* counts",
             quote(node_text(node)).text);
    return error == 0 && !reading.is_over;
}

struct policy *policy_reread_list(const struct policy *running, uint16_t index, FILE *errors)
{
    struct list_set *lists = list_set_copy_without(running->lists, index);
    struct policy *policy = NULL;
    int error = 0;

    if (lists != NULL) {
        struct reading reading = {.parser.take = add_name,
                                  .report = &lists->reports[index],
                                  .set = lists->names,
                                  .index = index};
        error = read_lines(reading.report->path, &reading);
        if (error == 0 && !reading.is_over && name_set_seal(lists->names))
            policy = policy_copy(running);
    }
    if (policy != NULL) {
        counted_release(&policy->lists->counted);
        policy->lists = lists;
        return policy;
    }
    if (lists != NULL)
        counted_release(&lists->counted);
    fprintf(errors, "%s: %s\n", quote(running->lists->reports[index].path).text,
            strerror(error != 0 ? error : ENOMEM));
    return NULL;
}

static void compare_name(struct list_parser *parser, const struct name *name, enum entry_kind kind)
{
    struct reading *reading = CONTAINER_OF(parser, struct reading, parser);

    /* Neither has a zero byte but the last. */
    reading->is_over |= kind == reading->wanted_kind &&
                        strcmp((const char *)name->wire, (const char *)reading->wanted) == 0;
}

unsigned decision_list_line(const struct decision *decision, const struct name *name)
{
    struct reading reading = {.parser.take = compare_name,
                              .report = &(struct list_report){0},
                              .wanted = name->wire + decision->match_offset,
                              .wanted_kind = decision->list_entry_kind};

    read_lines(decision->list->path, &reading);
    return reading.is_over ? reading.line : 0;
}
