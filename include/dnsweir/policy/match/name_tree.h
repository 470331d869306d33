/* A map from domain names to numbers that finds a name and all its ancestors in one walk. Each
 * label costs one hash lookup however many names there are, and the walk ends at the first label
 * that no stored name has: for most queries, the top-level one. */
#pragma once

#include "dnsweir/dns/name.h"

/* All zeros is an empty tree. */
struct name_tree {
    struct name_edge *edges; /* open addressing, at most half full */
    size_t capacity;         /* 0, or a power of two */
    uint32_t edge_count;
    uint32_t root_value;
    uint8_t *labels; /* each with its length byte */
    size_t labels_size;
    size_t labels_capacity;
};

struct name_hit {
    uint32_t value;
    uint8_t offset; /* where in the name the stored one starts */
};

/* The most labels in a name, and the root. */
enum { NAME_HITS_MAX = NAME_LABELS_MAX + 1 };

/* Adds `name`, with the value 0, unless it is there. Returns a pointer to its value, valid until
 * the next addition; or NULL without memory. */
uint32_t *name_tree_value(struct name_tree *tree, const struct name *name);

/* Lists the values other than 0 on the way from the root down to `name`. Returns their count. */
size_t name_tree_find(const struct name_tree *tree, const struct name *name,
                      struct name_hit hits[NAME_HITS_MAX]);

/* As name_tree_value, in a tree of single labels. `label` starts with its length, and may hold any
 * bytes. */
uint32_t *name_tree_key_value(struct name_tree *tree, const uint8_t *label);

/* Returns the value of a single label, or 0 if it is not there. */
uint32_t name_tree_find_key(const struct name_tree *tree, const uint8_t *label);

/* Frees what the tree holds, and leaves it empty. */
void name_tree_free(struct name_tree *tree);
