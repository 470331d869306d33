/* The policy's list files: what each held, and one index of all their names. There is one index so
 * that a lookup costs the same however many lists there are. */
#pragma once

#include "dnsweir/util/counted.h"

#include <stdbool.h>
#include <stdint.h>

enum { LIST_SKIPPED_LINES_KEPT = 5 };

/* What was read from one list file. */
struct list_report {
    char *path;
    size_t names;
    size_t exceptions;
    size_t skipped;
    unsigned skipped_lines[LIST_SKIPPED_LINES_KEPT]; /* the first */
};

/* Immutable once its index is sealed, and shared by the policies that have the same lists. */
struct list_set {
    struct counted counted;
    struct name_set *names; /* NULL without lists */
    struct list_report *reports;
    size_t count;
};

/* Returns an empty set with one reference, or NULL without memory. */
struct list_set *list_set_new(void);

/* Appends a list that has no names yet, and returns its report, which is valid until the next such
 * call. NULL without memory. */
struct list_report *list_set_add(struct list_set *set, const char *path);

/* Returns an unsealed set with one reference and the lists of `from`, in which the one at `emptied`
 * has no names yet; or NULL without memory. */
struct list_set *list_set_copy_without(const struct list_set *from, uint16_t emptied);

enum { SKIPPED_LINES_TEXT_SIZE = LIST_SKIPPED_LINES_KEPT * sizeof "4294967295, " + sizeof "..." };

/* Writes the numbers of the first lines that were skipped to `text`, and returns that. */
const char *list_report_skipped_lines(const struct list_report *list,
                                      char text[SKIPPED_LINES_TEXT_SIZE]);
