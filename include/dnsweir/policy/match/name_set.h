/* The names of all lists, whole, in about two thirds of a byte per character and three per name.
 * A lookup costs one hash for each label, however many names and lists there are. */
#pragma once

#include "dnsweir/policy/match/list_syntax.h"

enum { NAME_SET_LISTS_MAX = 4096 };

struct listing {
    uint16_t list;
    enum entry_kind kind;
    uint8_t offset; /* where in the name that was looked up the listed one starts */
};

struct name_set;

/* Returns an empty set, or NULL without memory. */
struct name_set *name_set_new(void);

/* Frees `set`, which may be NULL. */
void name_set_free(struct name_set *set);

/* Adds an entry, as list_parse_line gives it, to a set that is not sealed. `list` is below
 * NAME_SET_LISTS_MAX. Returns false without memory. */
bool name_set_add(struct name_set *set, const struct name *name, uint16_t list,
                  enum entry_kind kind);

/* Adds the names of `from`, but for those of the list `left_out`. False without memory. */
bool name_set_add_others(struct name_set *set, const struct name_set *from, uint16_t left_out);

/* Sorts the set and drops repeats. Required once, after the last name is added and before the first
 * lookup; any thread may then read it. Returns false without memory. */
bool name_set_seal(struct name_set *set);

/* Calls `found` for each entry that covers `name`, from the shortest to the longest. */
void name_set_find(const struct name_set *set, const struct name *name,
                   void (*found)(void *context, const struct listing *listing), void *context);
