/* A trie of labels, whose edges all lie in one hash table. */
#include "dnsweir/policy/match/name_tree.h"

#include <stdlib.h>
#include <string.h>

/* Leads from the node `parent` through a label to the node `child`. */
struct name_edge {
    uint32_t hash;
    uint32_t parent;
    uint32_t child; /* ROOT: the slot is free */
    uint32_t label; /* an offset into the tree's labels */
    uint32_t value;
};

enum { ROOT = 0, FIRST_CAPACITY = 16 };

/* FNV-1a. It needs no key: clients only look up, and cannot lengthen a run of slots. */
static uint32_t hash_label(uint32_t parent, const uint8_t *label)
{
    uint32_t hash = 2166136261U ^ parent * 2654435761U;
    for (size_t i = 1; i <= label[0]; i++)
        hash = (hash ^ label[i]) * 16777619U;
    return hash ^ hash >> 16;
}

/* The edge, or the free slot where it belongs. */
static struct name_edge *probe(const struct name_tree *tree, uint32_t hash, uint32_t parent,
                               const uint8_t *label)
{
    for (size_t slot = hash;; slot++) {
        struct name_edge *edge = &tree->edges[slot & (tree->capacity - 1)];
        if (edge->child == ROOT)
            return edge;
        const uint8_t *stored = tree->labels + edge->label;
        if (edge->hash == hash && edge->parent == parent && stored[0] == label[0] &&
            memcmp(stored + 1, label + 1, label[0]) == 0)
            return edge;
    }
}

static bool reserve_edge(struct name_tree *tree)
{
    if (tree->edge_count < tree->capacity / 2)
        return true;
    size_t capacity = tree->capacity == 0 ? FIRST_CAPACITY : 2 * tree->capacity;
    struct name_edge *edges = calloc(capacity, sizeof *edges);
    if (edges == NULL)
        return false;
    for (size_t i = 0; i < tree->capacity; i++) {
        if (tree->edges[i].child == ROOT)
            continue;
        size_t slot = tree->edges[i].hash & (capacity - 1);
        while (edges[slot].child != ROOT)
            slot = (slot + 1) & (capacity - 1);
        edges[slot] = tree->edges[i];
    }
    free(tree->edges);
    tree->edges = edges;
    tree->capacity = capacity;
    return true;
}

static bool reserve_label(struct name_tree *tree)
{
    if (tree->labels_capacity - tree->labels_size > DNS_LABEL_MAX)
        return true;
    size_t capacity = 2 * tree->labels_capacity + DNS_NAME_MAX;
    uint8_t *labels = realloc(tree->labels, capacity);
    if (labels == NULL)
        return false;
    tree->labels = labels;
    tree->labels_capacity = capacity;
    return true;
}

uint32_t *name_tree_value(struct name_tree *tree, const struct name *name)
{
    uint8_t offsets[NAME_LABELS_MAX];
    uint32_t *value = &tree->root_value;
    uint32_t node = ROOT;

    for (size_t left = name_split(name, offsets); left > 0; left--) {
        if (!reserve_edge(tree) || !reserve_label(tree))
            return NULL;
        const uint8_t *label = name->wire + offsets[left - 1];
        uint32_t hash = hash_label(node, label);
        struct name_edge *edge = probe(tree, hash, node, label);
        if (edge->child == ROOT) {
            *edge = (struct name_edge){.hash = hash,
                                       .parent = node,
                                       .child = ++tree->edge_count,
                                       .label = (uint32_t)tree->labels_size};
            memcpy(tree->labels + tree->labels_size, label, label[0] + 1U);
            tree->labels_size += label[0] + 1U;
        }
        node = edge->child;
        value = &edge->value;
    }
    return value;
}

size_t name_tree_find(const struct name_tree *tree, const struct name *name,
                      struct name_hit hits[NAME_HITS_MAX])
{
    uint8_t offsets[NAME_LABELS_MAX];
    uint32_t node = ROOT;
    size_t count = 0;

    if (tree->root_value != 0)
        hits[count++] = (struct name_hit){tree->root_value, (uint8_t)(name->size - 1)};
    if (tree->edge_count == 0)
        return count;
    for (size_t left = name_split(name, offsets); left > 0; left--) {
        const uint8_t *label = name->wire + offsets[left - 1];
        const struct name_edge *edge = probe(tree, hash_label(node, label), node, label);
        if (edge->child == ROOT)
            break;
        if (edge->value != 0)
            hits[count++] = (struct name_hit){edge->value, offsets[left - 1]};
        node = edge->child;
    }
    return count;
}

uint32_t *name_tree_key_value(struct name_tree *tree, const uint8_t *label)
{
    struct name name = {.size = (uint8_t)(label[0] + 2)};

    memcpy(name.wire, label, label[0] + 1U);
    return name_tree_value(tree, &name);
}

uint32_t name_tree_find_key(const struct name_tree *tree, const uint8_t *label)
{
    return tree->edge_count == 0 ? 0 : probe(tree, hash_label(ROOT, label), ROOT, label)->value;
}

void name_tree_free(struct name_tree *tree)
{
    free(tree->edges);
    free(tree->labels);
    *tree = (struct name_tree){0};
}
