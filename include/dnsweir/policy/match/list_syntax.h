/* The lines of block lists, in every syntax that docs/policy.md names. */
#pragma once

#include "dnsweir/dns/name.h"

enum entry_kind {
    ENTRY_EXACT,
    ENTRY_SUFFIX,
    ENTRY_IMPORTANT, /* a suffix that no exception undoes */
    ENTRY_EXACT_IMPORTANT,
    ENTRY_EXACT_EXCEPTION,
    ENTRY_SUFFIX_EXCEPTION,
};

/* True if the entry covers only its own name, and none below it. */
static inline bool entry_is_exact(enum entry_kind kind)
{
    return kind == ENTRY_EXACT || kind == ENTRY_EXACT_IMPORTANT || kind == ENTRY_EXACT_EXCEPTION;
}

/* True if no exception undoes the entry. */
static inline bool entry_is_important(enum entry_kind kind)
{
    return kind == ENTRY_IMPORTANT || kind == ENTRY_EXACT_IMPORTANT;
}

/* True if the entry exempts names instead of listing them. */
static inline bool entry_is_exception(enum entry_kind kind)
{
    return kind == ENTRY_EXACT_EXCEPTION || kind == ENTRY_SUFFIX_EXCEPTION;
}

enum line_result { LINE_EMPTY, LINE_TAKEN, LINE_SKIPPED };

/* The state of parsing one file. The caller sets `take`; the rest starts as zeros. */
struct list_parser {
    /* Gets each entry. The name holds only letters, digits, hyphens and underscores. */
    void (*take)(struct list_parser *parser, const struct name *name, enum entry_kind kind);
    bool has_begun;
    bool is_web_page;
    bool in_comment;
};

/* Parses the file's next line, which it changes, and calls `take` for each entry. Returns
 * LINE_EMPTY for a blank line, comment or heading, and LINE_SKIPPED for one that it cannot use. */
enum line_result list_parse_line(struct list_parser *parser, char *line);
