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

static inline bool entry_is_exact(enum entry_kind kind)
{
    return kind == ENTRY_EXACT || kind == ENTRY_EXACT_IMPORTANT || kind == ENTRY_EXACT_EXCEPTION;
}

static inline bool entry_is_important(enum entry_kind kind)
{
    return kind == ENTRY_IMPORTANT || kind == ENTRY_EXACT_IMPORTANT;
}

static inline bool entry_is_exception(enum entry_kind kind)
{
    return kind == ENTRY_EXACT_EXCEPTION || kind == ENTRY_SUFFIX_EXCEPTION;
}

enum line_result { LINE_EMPTY, LINE_TAKEN, LINE_SKIPPED };

/* One file's. The rest starts as zeros. */
struct list_parser {
    /* The name holds only letters, digits, hyphens and underscores. */
    void (*take)(struct list_parser *parser, const struct name *name, enum entry_kind kind);
    bool has_begun;
    bool is_web_page;
    bool in_comment;
};

/* Changes `line`. */
enum line_result list_parse_line(struct list_parser *parser, char *line);
