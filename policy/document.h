/* JSON with its line numbers. jansson checks the syntax and decodes the values, but its tree has no
 * line numbers and hides repeated keys; this one keeps both. Keys and text lose the spaces at their
 * ends, and keys are found in any letter case. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

struct node {
    json_type type;
    unsigned line;
    json_t *scalar; /* NULL for an object or array */
    json_t *key;    /* NULL unless the parent is an object */
    size_t index;   /* among the parent's children */
    size_t count;   /* of children */
    struct node *parent;
    struct node *first;
    struct node *last;
    struct node *next;
};

/* Parses strict JSON; `text[size]` must be 0. Returns the root, for document_free, or NULL with
 * `error` set. */
struct node *document_parse(const char *text, size_t size, json_error_t *error);

/* Frees a whole tree. `root` may be NULL. */
void document_free(struct node *root);

/* Returns the node's key, or NULL if it is no member of an object. It stays the tree's. */
const char *node_key(const struct node *node);

/* Returns the node's string, or NULL if it is no string. It stays the tree's. */
const char *node_text(const struct node *node);

/* Returns the first member with this key, or NULL; also if `object` is NULL or no object. */
const struct node *node_member(const struct node *object, const char *key);

/* Returns the number of items in `list`. An array counts as its elements, any other value as a list
 * of one, and NULL as empty. */
size_t items_count(const struct node *list);

/* Returns the first of those items, or NULL. */
const struct node *items_first(const struct node *list);

/* Returns the item after `item`, or NULL. */
const struct node *items_next(const struct node *list, const struct node *item);
