/* Rules as iptables-save lists them. A line is a pointer into the whole text. */
#pragma once

#include "parts.h"

#include <string.h>

/* True if `text` begins with `start`. */
static inline bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* Returns the length of the line, without its newline. */
static inline int line_length(const char *line)
{
    return (int)strcspn(line, "\n");
}

/* Returns the following line, or the end of the text. */
static inline const char *next_line(const char *line)
{
    line += line_length(line);
    return *line == '\0' ? line : line + 1;
}

/* True if `text` occurs in the line. */
static inline bool line_holds(const char *line, const char *text)
{
    return memmem(line, (size_t)line_length(line), text, strlen(text)) != NULL;
}

/* True until `line` reaches its table's COMMIT, or the end of the text. */
static inline bool in_table(const char *line)
{
    return *line != '\0' && !starts_with(line, "COMMIT");
}

/* Returns the first line of `table` in `saved`, or the end of the text if it is not there. */
const char *listing_table(const char *saved, const char *table);

/* True if `saved` says that the table holds nftables rules that it cannot show. */
bool listing_is_unreadable(const char *saved, const char *table);

/* True if `rules` declare the chain named by `prefix` and `name_length` bytes of `name`. */
bool listing_declares(const char *rules, const char *prefix, const char *name, int name_length);

/* True if `rules` declare our chain that `hook` jumps to. */
bool listing_wants_hook(const char *rules, const struct iptables_hook *hook);

/* True if `line` is the jump from `hook` to our chain. */
bool listing_is_jump(const char *line, const struct iptables_hook *hook);

/* For each table: our chains and their rules, without the jumps. */
struct own_rules {
    char *tables[IPTABLES_TABLES];
};

/* Returns our rules as `saved` lists them, for own_rules_free. */
struct own_rules own_rules_in(const char *saved);

/* Returns the rules that `plan` needs for one family, for own_rules_free. */
struct own_rules own_rules_for(const struct firewall_plan *plan, int family);

/* Frees the text of each table. */
void own_rules_free(struct own_rules *own);
