/* Makes, copies and frees policies, and counts the references to the parts that they share. */
#include "lifetime.h"

#include "dnsweir/policy/match/rule_set.h"
#include "dnsweir/policy/match/special_use.h"
#include "sections.h"

#include <stdlib.h>
#include <string.h>

struct policy *policy_new(void)
{
    struct policy *policy = calloc(1, sizeof *policy);

    if (policy == NULL || (policy->references = malloc(sizeof *policy->references)) == NULL) {
        free(policy);
        return NULL;
    }
    *policy->references = 1;
    policy->startup = startup_config_new();
    policy->lists = list_set_new();
    if (policy->startup != NULL && policy->lists != NULL)
        return policy;
    policy_free(policy);
    return NULL;
}

/* `to` can be cleared, whatever the result. */
static bool copy_group(struct group_config *to, const struct group_config *from)
{
    *to = *from;
    to->name = strdup(from->name);
    to->servers = calloc(from->server_count, sizeof *to->servers);
    to->server_count = to->servers != NULL ? from->server_count : 0;
    for (size_t i = 0; i < to->server_count; i++)
        to->servers[i] = server_config_copy(&from->servers[i]);
    return to->name != NULL && to->servers != NULL;
}

struct policy *policy_copy(const struct policy *from)
{
    struct policy *policy = malloc(sizeof *policy);

    if (policy == NULL)
        return NULL;
    *policy = *from;
    ++*policy->references;
    counted_hold(&policy->startup->counted);
    counted_hold(&policy->lists->counted);
    policy->groups = calloc(from->group_count, sizeof *policy->groups);
    policy->group_count = 0;

    bool is_whole = policy->groups != NULL;
    for (size_t i = 0; is_whole && i < from->group_count; i++)
        is_whole = copy_group(&policy->groups[policy->group_count++], &from->groups[i]);
    if (is_whole)
        return policy;
    policy_free(policy);
    return NULL;
}

struct setting_list policy_keep_startup(struct policy *next, const struct policy *running)
{
    struct setting_list differing = startup_configs_compare(next->startup, running->startup);

    counted_hold(&running->startup->counted);
    counted_release(&next->startup->counted);
    next->startup = running->startup;
    return differing;
}

void group_config_clear(struct group_config *group)
{
    for (size_t i = 0; i < group->server_count; i++)
        server_config_release(&group->servers[i]);
    free(group->servers);
    group->servers = NULL;
    group->server_count = 0;
}

static void free_shared_parts(struct policy *policy)
{
    group_config_clear(&policy->bootstrap);
    free_certificates(policy);
    free(policy->allow);
    free(policy->rate_limit.exempt);
    free(policy->warnings);
    free(policy->log.file);
    free_rebinding(policy);
    free_dnssec(policy);
    free_secret_files(policy);
    rule_set_free(policy->rules);
    special_use_free(policy->special_use);
    free(policy->references);
}

void policy_free(struct policy *policy)
{
    if (policy == NULL)
        return;
    if (policy->startup != NULL)
        counted_release(&policy->startup->counted);
    if (policy->lists != NULL)
        counted_release(&policy->lists->counted);
    for (size_t i = 0; i < policy->group_count; i++) {
        free(policy->groups[i].name);
        group_config_clear(&policy->groups[i]);
    }
    free(policy->groups);
    assert(*policy->references > 0);
    if (--*policy->references == 0)
        free_shared_parts(policy);
    free(policy);
}
