/* A validator's start, its change of policy and its end. */
#include "trust.h"
#include "trust_node.h"

#include <stdlib.h>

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
    list_init(&validator->fetching);
    list_init(&validator->yielded);
    timer_init(&validator->sweep, loop, trust_nodes_sweep, validator);
    timer_init(&validator->next_turn, loop, trust_resume_yielded, validator);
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
        if (!name_within(&node->name, name))
            continue;
        node->is_void = true;
        if (node->fetch != NULL)
            key_fetch_flush(node->fetch);
    }
}

void validator_close(struct validator *validator)
{
    validator->is_closing = true;
    trust_resume_yielded(validator);
}

void validator_free(struct validator *validator)
{
    if (validator == NULL)
        return;
    assert(validator->queries == 0 && list_is_empty(&validator->yielded));
    timer_cancel(&validator->next_turn);
    timer_cancel(&validator->sweep);
    trust_nodes_free(validator);
    free(validator);
}
