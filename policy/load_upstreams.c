/* Reads `upstreams`, the named groups of servers, and `bootstrap`, the group that finds host
 * names. */
#include "lifetime.h"
#include "sections.h"
#include "server.h"

#include <stdlib.h>
#include <string.h>

enum { GROUPS_MAX = 1024 };

static void check_originals(struct loader *loader, const struct node *list,
                            struct group_config *group)
{
    size_t count = 0;

    for (size_t i = 0; i < group->server_count; i++)
        count += group->servers[i].is_original;
    group->has_original = count > 0;
    if (count > 1)
        report(loader, list, "original is listed twice; allowed: once in a group");
    else if (count == group->server_count &&
             (loader->policy->startup->intercept.mode == INTERCEPT_OFF ||
              (loader->source->previous != NULL &&
               loader->source->previous->startup->intercept.mode == INTERCEPT_OFF)))
        report(loader, list,
               "original alone can answer nothing while no query is intercepted; add a server, or "
               "the \"intercept\" section");
}

/* Whoever could make TLS fail, or just slow, would get to read the queries. */
static void check_clear_fallback(struct loader *loader, const struct node *list,
                                 const struct group_config *group)
{
    size_t first_tls = 0;

    while (first_tls < group->server_count && !group->servers[first_tls].protocol->uses_tls)
        first_tls++;
    if (first_tls == group->server_count)
        return;
    for (size_t i = group->by_latency ? 0 : first_tls; i < group->server_count; i++) {
        if (!group->servers[i].is_encrypted && group->servers[i].url[0] != '\0')
            report(loader, list,
                   "%s would be asked in the clear when %s fails; allowed there: tls://, and "
                   "qrp:// with public_key",
                   group->servers[i].url, group->servers[first_tls].url);
    }
}

/* Replaces the group's servers. A list that is not `in_use` is checked, but can cause no loop. */
static void read_servers(struct loader *loader, const struct node *list, struct group_config *group,
                         bool in_use)
{
    size_t count = read_count(loader, list);

    if (count > GROUP_SERVERS_MAX)
        report(loader, list, "%zu servers; allowed: at most %d", count, GROUP_SERVERS_MAX);
    if (count == 0 || count > GROUP_SERVERS_MAX)
        return;
    group_config_clear(group);
    group->servers = allocated(loader, calloc(count, sizeof *group->servers));
    if (group->servers == NULL)
        return;
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        group->servers[group->server_count++] = load_server(loader, item, in_use);
    group_set_identity(group);
    check_clear_fallback(loader, list, group);
    if (in_use)
        check_originals(loader, list, group);
}

static void read_default_servers(struct loader *loader, const struct node *list)
{
    read_servers(loader, list, &loader->policy->groups[GROUP_DEFAULT], true);
}

static void read_bootstrap(struct loader *loader, const struct node *list)
{
    struct group_config *group = &loader->policy->bootstrap;
    const struct node *item = items_first(list);

    read_servers(loader, list, group, true);
    for (size_t i = 0; i < group->server_count && item; i++, item = items_next(list, item)) {
        const struct server_config *server = &group->servers[i];
        if (server->has_host || server->is_original || server->is_discovered)
            report(loader, item, "this server would have to be found itself; allowed: an address");
    }
}

void load_bootstrap(struct loader *loader, const struct node *list)
{
    const struct policy_source *source = loader->source;

    read_bootstrap(loader, list);
    if (source->bootstrap_count > 0)
        read_option(loader, "--bootstrap", source->bootstrap, source->bootstrap_count,
                    read_bootstrap);
}

/* A list of servers, or an object with `servers` and options. */
static void read_group_body(struct loader *loader, const struct node *node,
                            struct group_config *group, bool in_use)
{
    static const char *const orders[] = {"order", "latency", NULL};

    if (node->type != JSON_OBJECT ||
        (node_member(node, "servers") == NULL && node_member(node, "select") == NULL)) {
        read_servers(loader, node, group, in_use);
        return;
    }
    struct object object = object_open(loader, node);
    const struct node *servers = object_require(&object, "servers", "a list of servers");
    group->by_latency = read_word(loader, object_get(&object, "select"), orders, 0) == 1;
    read_servers(loader, servers, group, in_use);
    object_close(&object);
}

static struct group_config *add_group(struct loader *loader, const char *name)
{
    struct group_config *group = &loader->policy->groups[loader->policy->group_count];

    group->name = allocated(loader, strdup(name));
    if (group->name == NULL)
        return NULL;
    loader->policy->group_count++;
    return group;
}

static void read_group(struct loader *loader, const struct node *member)
{
    const char *name = node_key(member);

    if (report_if_repeated(loader, member))
        return;
    if (!is_identifier(name)) {
        report(loader, member, "bad group name; allowed: " IDENTIFIER_ALLOWED);
    } else if (strcasecmp(name, "default") == 0) {
        read_group_body(loader, member, &loader->policy->groups[GROUP_DEFAULT],
                        loader->source->upstream_count == 0);
    } else {
        struct group_config *group = add_group(loader, name);
        if (group != NULL)
            read_group_body(loader, member, group, true);
    }
}

static bool is_group_table(struct loader *loader, const struct node *groups)
{
    if (groups->type != JSON_OBJECT)
        report_value(loader, groups, NULL, "named groups, as in {\"default\": [\"192.0.2.53\"]}");
    else if (groups->count > GROUPS_MAX)
        report(loader, groups, "%zu groups; allowed: at most %d", groups->count, GROUPS_MAX);
    else
        return true;
    return false;
}

void load_upstreams(struct loader *loader, const struct node *groups)
{
    const struct policy_source *source = loader->source;
    bool valid = groups == NULL || is_group_table(loader, groups);
    const struct node *first = valid && groups != NULL ? groups->first : NULL;
    size_t capacity = 1 + (first != NULL ? groups->count : 0);

    loader->policy->groups = allocated(loader, calloc(capacity, sizeof(struct group_config)));
    if (loader->policy->groups == NULL || add_group(loader, "default") == NULL)
        return;
    for (const struct node *member = first; member != NULL; member = member->next)
        read_group(loader, member);
    if (source->upstream_count > 0)
        read_option(loader, "--upstream", source->upstreams, source->upstream_count,
                    read_default_servers);
    else if (valid && node_member(groups, "default") == NULL)
        load_resolv_conf(loader);
}
