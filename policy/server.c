#include "server.h"

struct server_config server_from_url(const struct url *url)
{
    char address[ADDRESS_TEXT_SIZE];
    struct server_config server = {
        .scheme = url->scheme,
        .address = url->address,
        .max_in_flight = 1024,
        .max_connections = 8,
        .idle_timeout_ms = 10000,
    };

    snprintf(server.url, sizeof server.url, "%s://%s", url->scheme == SCHEME_UDP ? "udp" : "tcp",
             address_to_text(&url->address, address));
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

bool server_is_own_listener(const struct server_config *server, const struct policy *policy)
{
    /* Every server may be asked over TCP: a UDP one after a truncated answer. */
    bool uses_udp = server->scheme == SCHEME_UDP || server->udp_fallback;

    for (size_t i = 0; i < policy->listen_count; i++) {
        const struct listen_config *listener = &policy->listen[i];
        if ((listener->tcp || uses_udp) && reaches(&server->address, &listener->address))
            return true;
    }
    return false;
}
