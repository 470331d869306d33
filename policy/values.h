/* Readers for the kinds of value in a policy. Unless it says otherwise, each takes NULL for a key
 * that is absent, and then leaves the default in place, as it does after reporting a mistake.
 * Numbers and booleans may be in quotes. */
#pragma once

#include "dnsweir/policy/match/decision.h"
#include "loader.h"

#include <limits.h>

/* An object being read. The keys that are asked for are the ones allowed, so a new key needs one
 * call to object_get and nothing else. */
struct object {
    struct loader *loader;
    const struct node *node; /* NULL: absent, or no object */
    const char *keys[32];
    size_t key_count;
};

/* Starts to read the object at `node`. Any other value is reported, and reads as an empty
 * object. */
struct object object_open(struct loader *loader, const struct node *node);

/* Allows `key`, which must outlive `object`, and returns its value, or NULL if it is absent. */
const struct node *object_get(struct object *object, const char *key);

/* As object_get, but reports a missing key with what is `allowed`, unless the whole object is
 * absent. */
const struct node *object_require(struct object *object, const char *key, const char *allowed);

/* Reports the keys that were not asked for, and repeated ones. */
void object_close(const struct object *object);

/* True, after reporting it, if the key of `member` came earlier in its object. */
bool report_if_repeated(struct loader *loader, const struct node *member);

/* Returns the length of a list, 1 for a single value, or 0 for NULL. Reports an empty list. */
size_t read_count(struct loader *loader, const struct node *list);

/* Reads true or false. */
void read_bool(struct loader *loader, const struct node *node, bool *value);

/* Reads a whole number from `min` to `max`. */
void read_number(struct loader *loader, const struct node *node, uint32_t min, uint32_t max,
                 uint32_t *value);

/* As read_number, but reports nothing, and `node` must not be NULL. True if it stored a value. */
bool node_to_number(const struct node *node, uint32_t min, uint32_t max, uint32_t *value);

/* As read_bool, but reports nothing, and `node` must not be NULL. True if it stored a value. */
bool node_to_bool(const struct node *node, bool *value);

/* Reads seconds, from 0.1 up to `max_ms`, and stores them as milliseconds. */
void read_duration(struct loader *loader, const struct node *node, uint32_t max_ms, uint32_t *ms);

/* As read_duration, but also takes 0. */
void read_duration_or_zero(struct loader *loader, const struct node *node, uint32_t max_ms,
                           uint32_t *ms);

/* Reads one of `words`, which end with NULL, in any case. Returns its index, or else `fallback`. */
unsigned read_word(struct loader *loader, const struct node *node, const char *const *words,
                   unsigned fallback);

/* Reads an action; with `is_in_rule`, only one that a rule may have. True if it stored one. */
bool read_action(struct loader *loader, const struct node *node, bool is_in_rule,
                 enum action *action);

/* Reads a domain name; `node` must not be NULL. Returns false after reporting a mistake. */
bool read_name(struct loader *loader, const struct node *node, struct name *name);

struct path {
    char text[PATH_MAX];
};

/* Reads a path; `node` must not be NULL. A relative one starts at the policy file's folder. Returns
 * false after reporting a mistake. */
bool read_path(struct loader *loader, const struct node *node, struct path *path);

/* Reads a list of addresses and prefixes into a new array, for the caller to free, and returns its
 * length. With 0, no array was made. */
size_t read_prefixes(struct loader *loader, const struct node *list, struct prefix **prefixes);

/* As read_prefixes, for interface patterns. It is in interface_pattern.c. */
size_t read_interfaces(struct loader *loader, const struct node *list,
                       struct interface_pattern **patterns);

/* True for text that may name a rule or a group: short, and safe in a log line. */
bool is_identifier(const char *text);
#define IDENTIFIER_ALLOWED "text of 1 to 64 bytes without control characters"

enum { KEEPALIVE_MAX_MS = 6553500 }; /* the most that the option can state (RFC 7828) */
