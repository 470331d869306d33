/* Reads the sections `rebinding` and `rate_limit`. */
#include "dnsweir/policy/match/name_tree.h"
#include "sections.h"

#include <stdlib.h>

enum { RATE_MAX = 1000000, SLIP_DEFAULT = 2, SLIP_MAX = 100 };

void load_rebinding(struct loader *loader, const struct node *node)
{
    struct policy *policy = loader->policy;
    struct object object = object_open(loader, node);
    bool blocks = object.node != NULL;
    struct name_tree *names = allocated(loader, calloc(1, sizeof *names));

    read_bool(loader, object_get(&object, "block"), &blocks);
    const struct node *list = object_get(&object, "except");
    for (const struct node *item = items_first(list); names && item;
         item = items_next(list, item)) {
        struct name name;
        uint32_t *value = read_name(loader, item, &name)
                              ? allocated(loader, name_tree_value(names, &name))
                              : NULL;
        if (value != NULL)
            *value = 1;
    }
    object_close(&object);
    policy->rebinding_exceptions = names;
    if (!blocks)
        free_rebinding(policy);
}

void free_rebinding(struct policy *policy)
{
    if (policy->rebinding_exceptions != NULL)
        name_tree_free(policy->rebinding_exceptions);
    free(policy->rebinding_exceptions);
    policy->rebinding_exceptions = NULL;
}

void load_rate_limit(struct loader *loader, const struct node *node)
{
    struct rate_limit_config *config = &loader->policy->rate_limit;
    struct object object = object_open(loader, node);

    read_number(loader,
                object_require(&object, "queries_per_second", "a whole number from 1 to 1000000"),
                1, RATE_MAX, &config->queries_per_second);
    config->burst = config->queries_per_second;
    read_number(loader, object_get(&object, "burst"), 1, RATE_MAX, &config->burst);
    config->slip = SLIP_DEFAULT;
    read_number(loader, object_get(&object, "slip"), 0, SLIP_MAX, &config->slip);
    const struct node *exempt = object_get(&object, "exempt");
    if (items_count(exempt) > 0)
        config->exempt_count = read_prefixes(loader, exempt, &config->exempt);
    object_close(&object);
}
