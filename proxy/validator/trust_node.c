/* The validator's cache of delegations and keys: a hash table, with the least recently used
 * evicted.
 */
#include "trust_node.h"

#include <stdlib.h>

enum { TRUST_BYTES_MAX = 4 << 20 };

#define LIFETIME_MAX (86400 * SECOND)
#define FAILURE_HOLD_MAX (30 * SECOND)

/* The root's future key sets are public, so anyone on the path can make the clock look behind. */
#define PROVISIONAL_LIFETIME (2 * SECOND)

static size_t bytes_of(const struct trust_node *node)
{
    return sizeof *node +
           (node->known.judgement.keys != NULL ? node->known.judgement.keys->bytes : 0);
}

static uint64_t hash_of(const struct validator *validator, uint64_t scope, const struct name *name)
{
    uint64_t hash;

    crypto_shorthash((uint8_t *)&hash, name->wire, name->size, validator->key);
    return hash ^ scope;
}

/* The link to the node, or to NULL at the end of its bucket. */
static struct trust_node **link_to(struct validator *validator, uint64_t hash, uint64_t scope,
                                   const struct name *name)
{
    struct trust_node **link = &validator->buckets[hash % TRUST_BUCKETS];

    while (*link != NULL &&
           ((*link)->hash != hash || (*link)->scope != scope || !name_equal(&(*link)->name, name)))
        link = &(*link)->next_in_bucket;
    return link;
}

struct trust_node *trust_node_find(struct validator *validator, uint64_t scope,
                                   const struct name *name)
{
    return *link_to(validator, hash_of(validator, scope, name), scope, name);
}

struct trust_node *trust_node_use(struct validator *validator, uint64_t scope,
                                  const struct name *name)
{
    uint64_t hash = hash_of(validator, scope, name);
    struct trust_node **link = link_to(validator, hash, scope, name);
    struct trust_node *node = *link;

    if (node != NULL) {
        list_remove(&node->age);
    } else if ((node = *link = malloc(sizeof *node)) != NULL) {
        *node = (struct trust_node){.hash = hash, .scope = scope, .is_void = true, .name = *name};
        list_init(&node->waiting);
        validator->bytes += bytes_of(node);
    } else {
        return NULL;
    }
    list_append(&validator->nodes, &node->age);
    return node;
}

bool trust_node_is_valid(const struct trust_node *node, uint64_t since, uint32_t now)
{
    uint32_t clock_behind_until = node->known.clock_behind_until;

    return node->fetch == NULL && !node->is_void && node->expires >= since &&
           (clock_behind_until == 0 || now < clock_behind_until);
}

static uint64_t lifetime_of(const struct trust_node *node, const struct key_fetch_result *result)
{
    if (result->judgement.standing == STANDING_UNKNOWN)
        return 0;
    if (result->judgement.standing == STANDING_BOGUS)
        return earlier(SECOND << earlier(node->failures, 5), FAILURE_HOLD_MAX);
    return earlier(result->judgement.ttl * SECOND,
                   result->clock_behind_until != 0 ? PROVISIONAL_LIFETIME : LIFETIME_MAX);
}

void trust_node_record(struct validator *validator, struct trust_node *node,
                       struct key_fetch_result result)
{
    /* Whoever waited would never be woken. */
    assert(list_is_empty(&node->waiting));
    key_fetch_free(node->fetch);
    node->fetch = NULL;
    node->is_void = false;
    node->learned_at = loop_now(validator->loop);
    node->expires = node->learned_at + lifetime_of(node, &result);
    node->failures = result.judgement.standing == STANDING_BOGUS ? node->failures + 1 : 0;

    validator->bytes -= bytes_of(node);
    keyring_release(node->known.judgement.keys);
    node->known = result;
    validator->bytes += bytes_of(node);
}

void trust_node_wake(struct validator *validator, void *node)
{
    struct list waiting;

    /* The first that is resumed may wait for the node again, or evict it. */
    list_init(&waiting);
    for (struct list *link; (link = list_pop(&((struct trust_node *)node)->waiting)) != NULL;)
        list_append(&waiting, link);
    for (struct list *link; (link = list_pop(&waiting)) != NULL;) {
        struct validation *validation = CONTAINER_OF(link, struct validation, link);
        validation->handlers->resume(validation);
    }
    trust_nodes_trim(validator);
}

static void shrink_to(struct validator *validator, size_t bytes)
{
    LIST_FOR_EACH (link, &validator->nodes) {
        struct trust_node *node = CONTAINER_OF(link, struct trust_node, age);
        if (validator->bytes <= bytes)
            return;
        if (!list_is_empty(&node->waiting))
            continue;
        *link_to(validator, node->hash, node->scope, &node->name) = node->next_in_bucket;
        list_remove(link);
        key_fetch_free(node->fetch);
        validator->bytes -= bytes_of(node);
        keyring_release(node->known.judgement.keys);
        free(node);
    }
}

void trust_nodes_trim(struct validator *validator)
{
    shrink_to(validator, TRUST_BYTES_MAX);
}

void trust_nodes_free(struct validator *validator)
{
    shrink_to(validator, 0);
    assert(list_is_empty(&validator->nodes) && validator->bytes == 0);
}
