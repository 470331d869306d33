/* Readers for the kinds of value in a policy. Each takes NULL for a key that is absent, and then
 * leaves the default in place, as it does after reporting a mistake. Those that return bool say
 * whether they stored a value. */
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

struct object object_open(struct loader *loader, const struct node *node);
const struct node *object_get(struct object *object, const char *key);

/* As object_get, but reports a missing key. */
const struct node *object_require(struct object *object, const char *key, const char *allowed);

/* Reports unknown and repeated keys. */
void object_close(const struct object *object);

/* True, after reporting it, if the key of `member` came earlier in its object. */
bool report_if_repeated(struct loader *loader, const struct node *member);

/* The length of a list, or 1 for a single value. Reports an empty list. */
size_t read_count(struct loader *loader, const struct node *list);

void read_bool(struct loader *loader, const struct node *node, bool *value);
void read_number(struct loader *loader, const struct node *node, uint32_t min, uint32_t max,
                 uint32_t *value);

/* These two report nothing. Like all here, they also take a value in quotes. */
bool node_to_number(const struct node *node, uint32_t min, uint32_t max, uint32_t *value);
bool node_to_bool(const struct node *node, bool *value);

/* Seconds in the file, from 0.1 to `max_ms`. The second also takes 0. */
void read_duration(struct loader *loader, const struct node *node, uint32_t max_ms, uint32_t *ms);
void read_duration_or_zero(struct loader *loader, const struct node *node, uint32_t max_ms,
                           uint32_t *ms);

/* The index in `words`, which ends with NULL, or else `fallback`. */
unsigned read_word(struct loader *loader, const struct node *node, const char *const *words,
                   unsigned fallback);

/* Takes any action, or only those that a rule may have. False after reporting a mistake. */
bool read_action(struct loader *loader, const struct node *node, bool is_in_rule,
                 enum action *action);

bool read_name(struct loader *loader, const struct node *node, struct name *name);

struct path {
    char text[PATH_MAX];
};

/* A relative path starts at the policy file's folder. */
bool read_path(struct loader *loader, const struct node *node, struct path *path);

/* Each allocates the array, and returns its length. The second is in interface_pattern.c. */
size_t read_prefixes(struct loader *loader, const struct node *list, struct prefix **prefixes);
size_t read_interfaces(struct loader *loader, const struct node *list,
                       struct interface_pattern **patterns);

/* True for text that may name a rule or a group: short, and safe in a log line. */
bool is_identifier(const char *text);
#define IDENTIFIER_ALLOWED "text of 1 to 64 bytes without control characters"

enum { KEEPALIVE_MAX_MS = 6553500 }; /* the most that the option can state (RFC 7828) */
