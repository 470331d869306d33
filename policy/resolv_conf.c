/* Reads the default upstreams from resolv.conf, for a policy that names none. */
#include "lifetime.h"
#include "server.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { LINE_SIZE = 1024, LINES_MAX = 10000 };

static const char remedy[] =
    "name a resolver with --upstream URL, or with upstreams.default in the policy file";

/* As in the C library, a line that cannot be used is passed over. */
static bool server_from_line(struct server_config *server, char *line)
{
    char *rest = NULL;
    const char *keyword = strtok_r(line, " \t", &rest);
    const char *address = strtok_r(NULL, " \t\r\n#;", &rest);
    struct url url;

    if (keyword == NULL || address == NULL || strcmp(keyword, "nameserver") != 0 ||
        url_from_text(&url, address, DNS_PORT) != NULL || url.has_scheme || url.has_host ||
        address_is_wildcard(&url.address))
        return false;
    *server = server_from_url(&url);
    server->udp_fallback = true;
    return true;
}

static bool is_listed(const struct group_config *group, const struct server_config *server)
{
    for (size_t i = 0; i < group->server_count; i++) {
        if (strcmp(group->servers[i].url, server->url) == 0)
            return true;
    }
    return false;
}

static void read_servers(struct loader *loader, FILE *file, struct group_config *group)
{
    char line[LINE_SIZE];
    bool names_proxy = false;

    for (size_t i = 0; i < LINES_MAX && fgets(line, sizeof line, file) != NULL; i++) {
        struct server_config server;
        if (!server_from_line(&server, line) || is_listed(group, &server))
            continue;
        if (server_is_own_listener(&server, loader))
            names_proxy = true;
        else if (group->server_count < GROUP_SERVERS_MAX)
            group->servers[group->server_count++] = server;
    }
    if (group->server_count == 0)
        report(loader, NULL, "no upstream: %s; %s",
               names_proxy ? "every nameserver here is the proxy's own listener"
                           : "the file has no usable nameserver line",
               remedy);
}

void load_resolv_conf(struct loader *loader)
{
    struct group_config *group = &loader->policy->groups[GROUP_DEFAULT];
    const char *path = loader->source->resolv_conf;
    const char *origin = loader->origin;

    if (path == NULL) {
        report(loader, NULL, "no upstream; %s", remedy);
        return;
    }
    group->servers = allocated(loader, calloc(GROUP_SERVERS_MAX, sizeof *group->servers));
    if (group->servers == NULL)
        return;
    loader->origin = path;
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        report(loader, NULL, "no upstream: cannot read the file: %s; %s", strerror(errno), remedy);
    } else {
        read_servers(loader, file, group);
        fclose(file);
    }
    loader->origin = origin;
    loader->policy->resolv_conf = path;
    group_set_identity(group);
}

struct policy *policy_reread_resolv_conf(const struct policy *running, FILE *errors)
{
    const struct policy_source source = {.resolv_conf = running->resolv_conf};
    struct loader loader = {.source = &source, .errors = errors, .origin = running->resolv_conf};

    loader.policy = allocated(&loader, policy_copy(running));
    if (loader.policy == NULL)
        return NULL;
    struct group_config *group = &loader.policy->groups[GROUP_DEFAULT];
    group_config_clear(group);
    load_resolv_conf(&loader);
    if (loader.mistakes == 0 && group->identity != running->groups[GROUP_DEFAULT].identity)
        return loader.policy;
    policy_free(loader.policy);
    return NULL;
}
