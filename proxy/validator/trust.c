/* The validator's cache of delegations and keys, and the walk through it from an anchor to a
 * name. */
#include "trust.h"

#include <stdlib.h>

enum { TRUST_BYTES_MAX = 4 << 20 };

/* Enough for the labels of an IPv6 reverse name, and a chain of aliases. */
enum { WAITS_MAX = 64 };

#define LIFETIME_MAX (86400 * SECOND)
#define FAILURE_HOLD_MAX (30 * SECOND)

/* The root's future key sets are public, so anyone on the path can make the clock look behind. */
#define PROVISIONAL_LIFETIME (2 * SECOND)

#define DOUBT_AFTER (30 * SECOND)

static size_t bytes_of(const struct trust_node *node)
{
    return sizeof *node + (node->judgement.keys != NULL ? node->judgement.keys->bytes : 0);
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

static void shrink_to(struct validator *validator, size_t bytes)
{
    for (struct list *oldest;
         validator->bytes > bytes && (oldest = list_pop(&validator->nodes)) != NULL;) {
        struct trust_node *node = CONTAINER_OF(oldest, struct trust_node, age);
        *link_to(validator, node->hash, node->scope, &node->name) = node->next_in_bucket;
        validator->bytes -= bytes_of(node);
        keyring_release(node->judgement.keys);
        free(node);
    }
}

static struct trust_node *node_for(struct validator *validator, uint64_t scope,
                                   const struct name *name)
{
    uint64_t hash = hash_of(validator, scope, name);
    struct trust_node **link = link_to(validator, hash, scope, name);

    if (*link == NULL && (*link = calloc(1, sizeof **link)) != NULL) {
        (*link)->hash = hash;
        (*link)->scope = scope;
        (*link)->name = *name;
        list_init(&(*link)->age);
        list_init(&(*link)->waiting);
        validator->bytes += bytes_of(*link);
    }
    return *link;
}

static void record(struct validator *validator, struct trust_node *node, struct judgement judgement)
{
    uint64_t lifetime =
        earlier(judgement.ttl * SECOND,
                node->clock_behind_until != 0 ? PROVISIONAL_LIFETIME : LIFETIME_MAX);

    if (judgement.standing == STANDING_UNKNOWN)
        lifetime = 0;
    else if (judgement.standing == STANDING_BOGUS)
        lifetime = earlier(SECOND << earlier(node->failures, 5), FAILURE_HOLD_MAX);
    node->failures = judgement.standing == STANDING_BOGUS ? node->failures + 1 : 0;
    validator->bytes -= bytes_of(node);
    keyring_release(node->judgement.keys);
    node->judgement = judgement;
    validator->bytes += bytes_of(node);
    node->learned_at = loop_now(validator->loop);
    node->expires = node->learned_at + lifetime;
    node->is_being_fetched = false;
    list_append(&validator->nodes, &node->age);
}

void trust_settle(struct validator *validator, struct trust_node *node, struct judgement judgement)
{
    struct list waiting;

    /* Not during a check, which points into nodes. */
    shrink_to(validator, TRUST_BYTES_MAX);
    record(validator, node, judgement);
    list_init(&waiting);
    for (struct list *link; (link = list_pop(&node->waiting)) != NULL;)
        list_append(&waiting, link);
    for (struct list *link; (link = list_pop(&waiting)) != NULL;) {
        struct validation *validation = CONTAINER_OF(link, struct validation, link);
        validation->handlers->resume(validation);
    }
}

static bool is_valid(const struct validator *validator, const struct trust_node *node,
                     uint64_t since)
{
    return !node->is_being_fetched && !node->is_void && node->expires >= since &&
           (node->clock_behind_until == 0 || validator->checker.now < node->clock_behind_until);
}

/* False if the validation has to wait for it. */
static bool make_valid(struct validator *validator, struct validation *validation,
                       struct trust_node *node, struct keyring *parent, const struct anchor *anchor)
{
    struct judgement at_once;

    list_remove(&node->age);
    if (is_valid(validator, node, validation->since)) {
        list_append(&validator->nodes, &node->age);
        return true;
    }
    if (!node->is_being_fetched) {
        node->clock_behind_until = 0;
        node->blames_parent = false;
        node->is_void = false;
        if (!key_fetch_start(validator, validation, node, parent, parent == NULL ? anchor : NULL,
                             &at_once)) {
            record(validator, node, at_once);
            return true;
        }
        node->is_being_fetched = true;
    }
    validation->waits++;
    list_append(&node->waiting, &validation->link);
    return false;
}

struct trust trust_walk(struct validator *validator, struct validation *validation,
                        const struct anchor *anchor, const struct name *name)
{
    static const enum security ends_as[] = {[STANDING_INSECURE] = SECURITY_INSECURE,
                                            [STANDING_BOGUS] = SECURITY_BOGUS,
                                            [STANDING_UNKNOWN] = SECURITY_UNKNOWN};
    struct keyring *keys = NULL;
    struct name step;

    if (validation->waits >= WAITS_MAX)
        return (struct trust){SECURITY_BOGUS, NULL, &fault_too_much_work, name};
    for (size_t labels = name_label_count(&anchor->zone); labels <= name_label_count(name);
         labels++) {
        name_ancestor(&step, name, labels);
        struct trust_node *node = node_for(validator, validation->scope, &step);
        if (node == NULL)
            return (struct trust){SECURITY_UNKNOWN, NULL, &fault_overloaded, name};
        if (!make_valid(validator, validation, node, keys, anchor))
            return (struct trust){.security = SECURITY_PENDING};

        const struct judgement *found = &node->judgement;
        if (node->clock_behind_until != 0)
            validator->checker.clock_behind_until = node->clock_behind_until;
        if (found->standing == STANDING_SECURE)
            keys = found->keys;
        else if (found->standing == STANDING_ABSENT)
            break;
        else if (found->standing != STANDING_INSIDE)
            return (struct trust){ends_as[found->standing], NULL, found->fault,
                                  node->blames_parent && keys != NULL ? &keys->zone : &node->name};
    }
    return (struct trust){.security = SECURITY_SECURE, .keys = keys};
}

void trust_doubt(struct validator *validator, uint64_t scope, const struct name *zone,
                 const struct name *name)
{
    struct name step;

    for (size_t labels = name_label_count(zone); labels <= name_label_count(name); labels++) {
        name_ancestor(&step, name, labels);
        struct trust_node *node =
            *link_to(validator, hash_of(validator, scope, &step), scope, &step);
        if (node != NULL && node->learned_at + DOUBT_AFTER < loop_now(validator->loop))
            node->expires = earlier(node->expires, loop_now(validator->loop));
    }
}

struct validator *validator_new(struct loop *loop, struct upstreams *upstreams, struct stats *stats,
                                struct trust_store *store, const struct dnssec_config *config)
{
    struct validator *validator = calloc(1, sizeof *validator);

    if (validator == NULL)
        return NULL;
    validator->loop = loop;
    validator->upstreams = upstreams;
    validator->stats = stats;
    validator->store = store;
    validator->config = config;
    list_init(&validator->nodes);
    crypto_shorthash_keygen(validator->key);
    return validator;
}

void validator_follow_policy(struct validator *validator, const struct dnssec_config *config)
{
    validator->config = config;
    validator->generation++;
}

void validator_forget(struct validator *validator, const struct name *name)
{
    LIST_FOR_EACH (link, &validator->nodes) {
        struct trust_node *node = CONTAINER_OF(link, struct trust_node, age);
        node->is_void |= name_within(&node->name, name);
    }
}

void validator_free(struct validator *validator)
{
    if (validator != NULL)
        shrink_to(validator, 0);
    free(validator);
}
