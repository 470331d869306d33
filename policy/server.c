/* Makes a server from a URL, detects one that would loop, and hashes a group's identity. */
#include "server.h"

#include "sections.h"

#include <string.h>

struct server_config server_from_url(const struct url *url)
{
    struct server_config defaults = server_config_default(url->protocol);
    struct server_config server = server_config_for(&defaults, &url->address);
    char host[NAME_TEXT_SIZE];

    if (url->has_host) {
        server.has_host = true;
        server.host = url->host;
        snprintf(server.url, sizeof server.url, "%s://%.*s:%u", url->protocol->name,
                 HOST_NAME_SIZE - 1, name_to_text(url->host.wire, host),
                 address_port(&url->address));
    }
    return server;
}

static bool reaches(const union address *target, const union address *bound)
{
    if (target->any.sa_family != bound->any.sa_family ||
        address_port(target) != address_port(bound))
        return false;
    return address_same_host(target, bound) ||
           (address_is_wildcard(bound) && address_is_loopback(target));
}

static bool is_listener_of(const struct server_config *server, const struct startup_config *startup)
{
    const struct protocol *fallback = server_config_fallback(server);

    for (size_t i = 0; i < startup->listen_count; i++) {
        int type = startup->listen[i].protocol->socket_type;
        if ((type == server->protocol->socket_type ||
             (fallback != NULL && type == fallback->socket_type)) &&
            reaches(&server->address, &startup->listen[i].address))
            return true;
    }
    return intercept_socket_mark(&startup->intercept) != 0 &&
           address_is_loopback(&server->address) &&
           address_port(&server->address) == startup->intercept.port;
}

bool server_is_own_listener(const struct server_config *server, const struct loader *loader)
{
    const struct policy *running = loader->source->previous;
    return is_listener_of(server, loader->policy->startup) ||
           (running != NULL && is_listener_of(server, running->startup));
}

static void add_to_identity(void *context, const void *bytes, size_t size)
{
    struct group_config *group = context;

    group->identity = identity_add(group->identity, bytes, size);
}

void group_set_identity(struct group_config *group)
{
    group->identity = 0;
    for (size_t i = 0; i < group->server_count; i++) {
        const struct server_config *server = &group->servers[i];
        add_to_identity(group, server->url, strlen(server->url));
        /* One address may filter differently under each of its names. And what it said to a group
         * that checks it less must not reach one that checks it more. */
        if (server->tls != NULL)
            tls_client_describe(server->tls, add_to_identity, group);
        if (server->options != NULL)
            add_to_identity(group, &server->options->identity, sizeof server->options->identity);
    }
}
