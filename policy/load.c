/* Runs one load: reads the document, and calls each section's loader in order. */
#include "dnsweir/tls/memory.h"
#include "lifetime.h"
#include "sections.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

static void load_sections(struct loader *loader, const struct node *root)
{
    struct object object = object_open(loader, root);

    if (root != NULL && object.node == NULL)
        return;
    object_get(&object, "$schema"); /* for editors */
    load_listen(loader, object_get(&object, "listen"));
    load_allow(loader, object_get(&object, "allow"));
    load_intercept(loader, object_get(&object, "intercept"));
    load_bootstrap(loader, object_get(&object, "bootstrap"));
    load_upstreams(loader, object_get(&object, "upstreams"));
    load_special_use(loader, object_get(&object, "special_use"));
    load_timeout(loader, object_get(&object, "timeout"));
    load_hedge(loader, object_get(&object, "hedge"));
    load_workers(loader, object_get(&object, "workers"));
    load_user(loader, object_get(&object, "user"));
    load_sandbox(loader, object_get(&object, "sandbox"));
    load_control(loader, object_get(&object, "control"));
    load_metrics(loader, object_get(&object, "metrics"));
    load_tcp(loader, object_get(&object, "tcp"));
    load_do_bit(loader, object_get(&object, "do_bit"));
    load_edns(loader, object_get(&object, "edns"));
    load_log(loader, object_get(&object, "log"));
    load_cache(loader, object_get(&object, "cache"));
    load_dnssec(loader, object_get(&object, "dnssec"));
    load_flood(loader, object_get(&object, "flood"));
    load_rules(loader, object_get(&object, "rules"));
    load_rebinding(loader, object_get(&object, "rebinding"));
    load_rate_limit(loader, object_get(&object, "rate_limit"));
    object_close(&object);
}

struct policy *policy_load(const struct policy_source *source, FILE *errors)
{
    struct loader loader = {
        .source = source,
        .errors = errors,
        .origin = source->path != NULL ? source->path : "default policy",
    };

    loader.policy = allocated(&loader, policy_new());
    if (loader.policy == NULL)
        return NULL;
    size_t warnings_size = 0;
    struct node *root = NULL;
    loader.warnings = allocated(&loader, open_memstream(&loader.policy->warnings, &warnings_size));
    if (source->text != NULL)
        root = read_json(&loader, source->text);
    else if (source->path != NULL)
        root = read_json_file(&loader, source->path);
    tls_ran_out_of_memory();
    if (loader.mistakes == 0)
        load_sections(&loader, root);
    if (tls_ran_out_of_memory())
        allocated(&loader, NULL);
    document_free(root);
    tls_context_release(loader.system_trust);
    if (loader.warnings != NULL && fclose(loader.warnings) != 0)
        allocated(&loader, NULL);
    if (loader.mistakes == 0)
        return loader.policy;
    policy_free(loader.policy);
    return NULL;
}

bool policy_load_control(const struct policy_source *source, struct sockaddr_un *control,
                         FILE *errors)
{
    struct startup_config startup = {0};
    struct policy policy = {.startup = &startup};
    struct loader loader = {
        .source = source, .policy = &policy, .errors = errors, .origin = source->path};
    struct node *root = read_json_file(&loader, source->path);

    if (root != NULL && root->type == JSON_OBJECT)
        load_control(&loader, node_member(root, "control"));
    if (loader.mistakes == 0 && startup.control.sun_family == 0)
        report(&loader, NULL,
               "there is no control socket; add \"control\": \"/run/dnsweir/control\", and restart "
               "the proxy");
    document_free(root);
    *control = startup.control;
    return loader.mistakes == 0;
}

uint64_t identity_add(uint64_t identity, const void *bytes, size_t size)
{
    uint8_t key[crypto_shorthash_KEYBYTES] = {0};

    memcpy(key, &identity, sizeof identity);
    crypto_shorthash((uint8_t *)&identity, bytes, size, key);
    return identity;
}
