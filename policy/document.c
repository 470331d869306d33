/* Builds the tree of nodes from text that jansson has checked, and walks it. */
#include "document.h"

#include "dnsweir/util/json_parse.h"
#include "dnsweir/util/text_file.h"

#include <stdlib.h>
#include <string.h>

/* Walks text that jansson has accepted, so it checks no syntax. */
struct scanner {
    const char *at;
    unsigned line;
};

static void skip_separators(struct scanner *in)
{
    for (; *in->at != '\0' && strchr(" \t\r\n,:", *in->at) != NULL; in->at++) {
        in->line += *in->at == '\n';
    }
}

/* Takes any value, or NULL. Frees it and returns NULL without memory. */
static json_t *trimmed(json_t *value)
{
    if (!json_is_string(value))
        return value;
    char *copy = strdup(json_string_value(value));
    if (copy == NULL || json_string_set(value, text_trim(copy)) != 0) {
        json_decref(value);
        value = NULL;
    }
    free(copy);
    return value;
}

static json_t *take_scalar(struct scanner *in)
{
    const char *start = in->at;

    if (*start == '"') {
        for (in->at++; *in->at != '"'; in->at++) {
            if (*in->at == '\\')
                in->at++;
        }
        in->at++;
    } else {
        in->at += strcspn(start, " \t\r\n,]}");
    }
    return trimmed(json_parse(start, (size_t)(in->at - start),
                              JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL, NULL));
}

static struct node *append_node(struct node *parent)
{
    struct node *node = calloc(1, sizeof *node);
    if (node == NULL || parent == NULL)
        return node;
    node->parent = parent;
    node->index = parent->count++;
    if (parent->last == NULL)
        parent->first = node;
    else
        parent->last->next = node;
    parent->last = node;
    return node;
}

/* Reads the key, if any, and a scalar or an opening bracket. False if memory ran out. */
static bool fill_node(struct node *node, struct scanner *in)
{
    node->line = in->line;
    if (node->parent != NULL && node->parent->type == JSON_OBJECT) {
        node->key = take_scalar(in);
        if (node->key == NULL)
            return false;
        skip_separators(in);
    }
    if (*in->at == '{' || *in->at == '[') {
        node->type = *in->at++ == '{' ? JSON_OBJECT : JSON_ARRAY;
        return true;
    }
    node->scalar = take_scalar(in);
    if (node->scalar == NULL)
        return false;
    node->type = json_typeof(node->scalar);
    return true;
}

static struct node *build_tree(const char *text)
{
    struct scanner in = {.at = text, .line = 1};
    struct node *root = NULL;
    struct node *open = NULL;

    do {
        skip_separators(&in);
        if (open != NULL && (*in.at == '}' || *in.at == ']')) {
            in.at++;
            open = open->parent;
            continue;
        }
        struct node *node = append_node(open);
        if (root == NULL)
            root = node;
        if (node == NULL || !fill_node(node, &in)) {
            document_free(root);
            return NULL;
        }
        if (node->scalar == NULL)
            open = node;
    } while (open != NULL);
    return root;
}

struct node *document_parse(const char *text, size_t size, json_error_t *error)
{
    json_t *checked = json_parse(text, size, JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL, error);
    if (checked == NULL)
        return NULL;
    json_decref(checked);

    struct node *root = build_tree(text);
    if (root == NULL)
        *error = (json_error_t){.text = "out of memory"};
    return root;
}

void document_free(struct node *root)
{
    for (struct node *node = root; node != NULL;) {
        struct node *child = node->first;
        if (child != NULL) {
            node->first = child->next;
            node = child;
            continue;
        }
        struct node *parent = node->parent;
        json_decref(node->key);
        json_decref(node->scalar);
        free(node);
        node = parent;
    }
}

const char *node_key(const struct node *node)
{
    return json_string_value(node->key);
}

const char *node_text(const struct node *node)
{
    return json_string_value(node->scalar);
}

const struct node *node_member(const struct node *object, const char *key)
{
    if (object == NULL || object->type != JSON_OBJECT)
        return NULL;
    const struct node *member = object->first;
    while (member != NULL && strcasecmp(node_key(member), key) != 0)
        member = member->next;
    return member;
}

size_t items_count(const struct node *list)
{
    if (list == NULL)
        return 0;
    return list->type == JSON_ARRAY ? list->count : 1;
}

const struct node *items_first(const struct node *list)
{
    return list != NULL && list->type == JSON_ARRAY ? list->first : list;
}

const struct node *items_next(const struct node *list, const struct node *item)
{
    return item == list ? NULL : item->next;
}
