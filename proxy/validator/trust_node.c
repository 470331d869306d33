/* The validator's cache of delegations and keys: a hash table, with the least recently used
 * evicted.
 */
#include "trust_node.h"

#include <stdlib.h>

enum { TRUST_BYTES_MAX = 4 << 20, FETCH_BYTES_MAX = 2 << 20 };

/* Long enough for the links above an unjudged response to come in. */
#define SWEEP_INTERVAL (5 * SECOND)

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
        list_init(&node->fetching);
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

void trust_node_set_fetch(struct validator *validator, struct trust_node *node,
                          struct key_fetch *fetch)
{
    key_fetch_free(node->fetch);
    list_remove(&node->fetching);
    node->fetch = fetch;
    if (fetch == NULL)
        return;
    if (list_is_empty(&validator->fetching))
        timer_set(&validator->sweep, loop_now(validator->loop) + SWEEP_INTERVAL);
    list_append(&validator->fetching, &node->fetching);
}

void trust_node_record(struct validator *validator, struct trust_node *node,
                       struct key_fetch_result result)
{
    /* Whoever waited would never be woken. */
    assert(list_is_empty(&node->waiting));
    trust_node_set_fetch(validator, node, NULL);
    node->is_void = false;
    node->learned_at = loop_now(validator->loop);
    node->expires = node->learned_at + lifetime_of(node, &result);
    node->failures = result.judgement.standing == STANDING_BOGUS ? node->failures + 1 : 0;

    validator->bytes -= bytes_of(node);
    keyring_release(node->known.judgement.keys);
    node->known = result;
    validator->bytes += bytes_of(node);
}

static void evict(struct validator *validator, struct trust_node *node)
{
    *link_to(validator, node->hash, node->scope, &node->name) = node->next_in_bucket;
    list_remove(&node->age);
    trust_node_set_fetch(validator, node, NULL);
    validator->bytes -= bytes_of(node);
    keyring_release(node->known.judgement.keys);
    free(node);
}

static void give_up_unless_awaited(struct validator *validator, struct trust_node *node)
{
    if (!list_is_empty(&node->waiting))
        return;
    if (node->is_void)
        evict(validator, node);
    else
        trust_node_set_fetch(validator, node, NULL);
}

static void trim_fetches(struct validator *validator)
{
    LIST_FOR_EACH (link, &validator->fetching) {
        if (validator->fetch_bytes <= FETCH_BYTES_MAX)
            return;
        give_up_unless_awaited(validator, CONTAINER_OF(link, struct trust_node, fetching));
    }
}

void trust_nodes_sweep(void *context)
{
    struct validator *validator = context;
    uint64_t now = loop_now(validator->loop);

    LIST_FOR_EACH (link, &validator->fetching) {
        struct trust_node *node = CONTAINER_OF(link, struct trust_node, fetching);
        if (!key_fetch_is_current(node->fetch, now - SWEEP_INTERVAL))
            give_up_unless_awaited(validator, node);
    }
    if (!list_is_empty(&validator->fetching))
        timer_set(&validator->sweep, now + SWEEP_INTERVAL);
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
    trim_fetches(validator);
    trust_nodes_trim(validator);
}

static void shrink_to(struct validator *validator, size_t bytes)
{
    LIST_FOR_EACH (link, &validator->nodes) {
        struct trust_node *node = CONTAINER_OF(link, struct trust_node, age);
        if (validator->bytes <= bytes)
            return;
        if (list_is_empty(&node->waiting))
            evict(validator, node);
    }
}

void trust_nodes_trim(struct validator *validator)
{
    shrink_to(validator, TRUST_BYTES_MAX);
}

void trust_nodes_free(struct validator *validator)
{
    shrink_to(validator, 0);
    assert(list_is_empty(&validator->nodes) && validator->bytes == 0 &&
           validator->fetch_bytes == 0);
}
