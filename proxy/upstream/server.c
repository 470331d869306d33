#include "server.h"

#include "dnsweir/log.h"

#include <errno.h>

/* The cap brings a server back within seconds, however long it was gone. */
#define BACKOFF_FIRST (100 * MILLISECOND)
#define BACKOFF_MAX (3 * SECOND)

/* Servers are upgraded and paths change, so no quirk is remembered for good. */
#define EDNS_MODE_MEMORY (600 * SECOND)
#define UDP_FALLBACK_MEMORY (60 * SECOND)

static uint64_t now_of(const struct server *server)
{
    return loop_now(server->upstreams->loop);
}

bool server_init(struct server *server, struct upstreams *upstreams,
                 const struct server_config *config, size_t index)
{
    *server = (struct server){.upstreams = upstreams, .config = config, .bit = 1U << index};
    server->tcp = tcp_transport_new(server);
    server->udp = udp_transport_new(server);
    return server->tcp != NULL && server->udp != NULL;
}

void server_destroy(struct server *server)
{
    if (server->tcp != NULL)
        server->tcp->destroy(server->tcp);
    if (server->udp != NULL)
        server->udp->destroy(server->udp);
}

void server_answered(struct server *server)
{
    if (!server->down)
        return;
    server->down = false;
    server->unreachable_until = 0;
    LOG_EACH(LEVEL_INFO, "upstream_up", LOG_TEXT("upstream", server->config->url));
}

void server_failed(struct server *server, enum server_fault fault, const char *reason)
{
    uint64_t now = now_of(server);

    if (fault == SERVER_UNREACHABLE)
        server->unreachable_until = now + BACKOFF_FIRST;
    if (server->down)
        return;
    server->down = true;
    server->backoff = BACKOFF_FIRST;
    server->retry_at = now + BACKOFF_FIRST;
    LOG_EACH(LEVEL_WARNING, "upstream_down", LOG_TEXT("upstream", server->config->url),
             LOG_TEXT("reason", reason));
}

bool server_is_blameless(const struct server *server, int error)
{
    if (error != EMFILE && error != ENFILE && error != ENOMEM && error != ENOBUFS &&
        error != EAGAIN && error != EMSGSIZE)
        return false;
    LOG(LEVEL_ERROR, "upstream_socket_failed", LOG_TEXT("upstream", server->config->url),
        LOG_TEXT("error", strerror(error)));
    return true;
}

bool server_fall_back_to_udp(struct server *server)
{
    if (!server->config->udp_fallback || server->config->scheme == SCHEME_UDP)
        return false;
    if (server_transport(server) != server->udp) {
        server->udp_fallback_until = now_of(server) + UDP_FALLBACK_MEMORY;
        LOG(LEVEL_WARNING, "upstream_udp_fallback", LOG_TEXT("upstream", server->config->url));
    }
    return true;
}

struct transport *server_transport(struct server *server)
{
    bool udp = server->config->scheme == SCHEME_UDP || now_of(server) < server->udp_fallback_until;
    return udp ? server->udp : server->tcp;
}

enum edns_mode server_edns_mode(struct server *server)
{
    return now_of(server) < server->edns_mode_until ? server->edns_mode : EDNS_MODE_FULL;
}

void server_remember_edns_mode(struct server *server, enum edns_mode mode)
{
    if (mode <= server_edns_mode(server) || (mode == EDNS_MODE_NONE && server->takes_edns))
        return;
    server->edns_mode = mode;
    server->edns_mode_until = now_of(server) + EDNS_MODE_MEMORY;
    server->takes_full_edns = false;
    LOG(LEVEL_WARNING, "upstream_edns", LOG_TEXT("upstream", server->config->url),
        LOG_TEXT("mode", mode == EDNS_MODE_NONE ? "no_edns" : "no_keepalive"));
}

static void back_off(struct server *server, uint64_t now)
{
    server->backoff = server->backoff < BACKOFF_MAX / 2 ? 2 * server->backoff : BACKOFF_MAX;
    server->retry_at = now + server->backoff;
}

struct server *group_choose(const struct group *group, server_set excluded, uint64_t now)
{
    struct server *best = NULL;

    for (size_t i = 0; i < group->count; i++) {
        struct server *server = &group->servers[i];
        if ((excluded & server->bit) != 0 || now < server->unreachable_until)
            continue;
        if (!server->down)
            return server;
        if (best == NULL || server->retry_at < best->retry_at)
            best = server;
    }
    /* With all down, this lets them take turns. */
    if (best != NULL)
        back_off(best, now);
    return best;
}

struct server *group_take_trial(const struct group *group, const struct server *chosen,
                                uint64_t now)
{
    for (struct server *server = group->servers; server != chosen; server++) {
        if (server->down && server->retry_at <= now) {
            back_off(server, now);
            return server;
        }
    }
    return NULL;
}
