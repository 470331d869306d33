#include "rig.h"

static struct loop loop;
static struct stats stats;

const struct policy *rig_policy(const char *json)
{
    char *text = strdup(json);

    REQUIRE(text != NULL);
    for (char *quote = text; (quote = strchr(quote, '\'')) != NULL;)
        *quote = '"';
    struct policy_source source = {.path = folder_write('a', text, strlen(text))};
    const struct policy *policy = policy_load(&source, stderr);
    REQUIRE(policy != NULL);
    free(text);
    return policy;
}

union address rig_address(const char *text)
{
    union address address;

    REQUIRE(address_from_text(&address, text, DNS_PORT) == NULL);
    return address;
}

static void save_nothing(void)
{
}

struct resolver *rig_start(const struct policy *policy)
{
    static struct resolver resolver;

    REQUIRE(loop_init(&loop));
    memset(&resolver, 0, sizeof resolver);
    resolver.loop = &loop;
    resolver.policy = policy;
    resolver.stats = &stats;
    resolver.cache = cache_new(1);
    resolver.rule_hits = rule_hits_new(policy);
    resolver.trust_store = trust_store_new(save_nothing);
    REQUIRE(resolver.cache != NULL && resolver.rule_hits != NULL && resolver.trust_store != NULL);
    cache_resize(resolver.cache, policy->cache.size, policy->dnssec.validate);
    REQUIRE(resolver_init(&resolver, STEPS_MAX));
    return &resolver;
}

void rig_stop(struct resolver *resolver)
{
    /* What asks on its way out is failed by the real upstreams, which send nothing. */
    script_begin(NULL);
    resolver_destroy(resolver);
    loop_run_tasks(&loop);
    REQUIRE(resolver->quota.waiting == 0 && resolver->parked_bytes == 0);
    REQUIRE(clients_are_done());
}

void rig_free(struct resolver *resolver)
{
    REQUIRE(cache_usage(resolver->cache).bytes <= resolver->policy->cache.size);
    trust_store_free(resolver->trust_store);
    cache_free(resolver->cache);
    rule_hits_free(resolver->rule_hits);
    loop_destroy(&loop);
}
