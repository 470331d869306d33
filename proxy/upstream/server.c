/* A server's transports, the changes of its health, and how long its quirks are remembered. */
#include "dnsweir/upstream/server.h"

#include "dnsweir/log/log.h"

#include <errno.h>
#include <stdlib.h>

/* So that a flood of queries for a dead server is no flood of connections. */
#define UNREACHABLE_PAUSE (100 * MILLISECOND)

#define UDP_FALLBACK_MEMORY (60 * SECOND)

/* It outlives the policy that it came from. */
struct server_with_config {
    struct server server;
    struct server_config config;
};

static void for_each_transport(struct server *server, void (*action)(struct transport *))
{
    if (server->primary != NULL)
        action(server->primary);
    if (server->fallback != NULL)
        action(server->fallback);
}

static void leave_old_path(void *context)
{
    struct server *server = context;

    for_each_transport(server, transport_follow_path);
    server->is_moving = false;
}

struct server *server_new(struct upstreams *upstreams, const struct server_config *config)
{
    struct server_with_config *whole = malloc(sizeof *whole);
    const struct protocol *fallback = server_config_fallback(config);

    if (whole == NULL)
        return NULL;
    struct server *server = &whole->server;
    whole->config = server_config_copy(config);
    *server = (struct server){.upstreams = upstreams,
                              .config = &whole->config,
                              .address = config->address,
                              .edns_mode_taken = EDNS_MODE_NONE};
    list_init(&server->link);
    list_init(&server->attempts);

    task_init(&server->leave_old_path, leave_old_path, server);
    alarm_queue_init(&server->hedge_alarms, upstreams->loop, attempt_on_alarm);
    probe_init(server);
    if (config->has_host)
        server->bootstrap = bootstrap_new(server);
    server->primary = upstreams->make_transport(server, config->protocol);
    if (fallback != NULL)
        server->fallback = upstreams->make_transport(server, fallback);
    if (server->primary != NULL && (server->fallback != NULL || fallback == NULL) &&
        (server->bootstrap != NULL || !config->has_host))
        return server;
    server_free(server);
    return NULL;
}

void server_free(struct server *server)
{
    assert(server->users == 0);
    probe_destroy(server);
    for_each_transport(server, transport_free);
    bootstrap_free(server->bootstrap);
    alarm_queue_destroy(&server->hedge_alarms);
    task_cancel(&server->leave_old_path);
    tls_ticket_clear(&server->ticket);
    server_config_release(&CONTAINER_OF(server, struct server_with_config, server)->config);
    assert(list_is_empty(&server->attempts));
    list_remove(&server->link);
    free(server);
}

/* Clients choose the original servers, and could fill the log with their states. */
static enum log_level level_for(const struct server *server, enum log_level usual)
{
    return server->config->is_original ? LEVEL_DEBUG : usual;
}

static void set_down(struct server *server, bool down)
{
    server->health = down ? HEALTH_DOWN : HEALTH_GOOD;
    probe_follow_health(server);
    group_move_queries(server);
}

uint64_t server_wait_limit(const struct server *server)
{
    uint64_t retry_timeout = server->upstreams->retry_timeout;
    return server_hedges(server) ? round_trip_backed_off(&server->round_trip, retry_timeout)
                                 : server_retry_timeout(server) / 2;
}

void server_score(struct server *server, uint64_t wait)
{
    wait = earlier(wait, server_retry_timeout(server));
    server->score = server->scored_at == 0 ? wait : (7 * server->score + wait) / 8;
    server->scored_at = server_now(server);
}

void server_move(struct server *server, const union address *host)
{
    server->address = *host;
    address_set_port(&server->address, address_port(&server->config->address));
    server->unreachable_until = 0;
    server->is_moving = true;
    task_schedule(server->upstreams->loop, &server->leave_old_path);
}

void server_follow_network(struct server *server)
{
    task_schedule(server->upstreams->loop, &server->leave_old_path);
    if (!server_is_down(server))
        return;
    server->unreachable_until = 0;
    probe_follow_health(server);
}

void server_fail_backlogs(struct server *server)
{
    for_each_transport(server, transport_fail_backlog);
}

void server_doubt(struct server *server)
{
    if (server->health != HEALTH_GOOD)
        return;
    server->health = HEALTH_IN_DOUBT;
    group_move_queries(server);
}

void server_end_doubt(struct server *server)
{
    if (server->health == HEALTH_IN_DOUBT)
        server->health = HEALTH_GOOD;
}

void server_answered(struct server *server, const struct transport *over)
{

    server->answers++;
    server->answered_at = server_now(server);
    server_end_doubt(server);
    server->addresses_failed = 0;
    server->probe.heard |= over == server_transport(server);
    if (!server_is_down(server))
        return;
    set_down(server, false);
    server->tls_cause = NULL;
    server->unreachable_until = 0;
    LOG_EACH(level_for(server, LEVEL_INFO), "upstream_up",
             LOG_TEXT("upstream", server->config->url));
}

void server_failed(struct server *server, enum server_fault fault, const char *reason)
{
    if (server->is_moving || (server->bootstrap != NULL && bootstrap_try_next(server->bootstrap)))
        return;
    if (fault == SERVER_UNREACHABLE)
        server->unreachable_until = server_now(server) + UNREACHABLE_PAUSE;
    snprintf(server->down_reason, sizeof server->down_reason, "%s", reason);
    if (server_is_down(server))
        return;
    server->outages++;
    set_down(server, true);
    /* It may come back on another path. */
    if (server->edns_mode_taken == EDNS_MODE_FULL)
        server->edns_mode_taken = EDNS_MODE_NO_KEEPALIVE;
    LOG_EACH(level_for(server, LEVEL_WARNING), "upstream_down",
             LOG_TEXT("upstream", server->config->url), LOG_TEXT("reason", reason));
}

void server_give_up_waiting(struct server *server)
{
    LIST_FOR_EACH (link, &server->attempts)
        attempt_retry(CONTAINER_OF(link, struct attempt, at_server));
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
    if (!server->config->udp_fallback)
        return false;
    if (server_transport(server) != server->fallback) {
        server->fallback_until = server_now(server) + UDP_FALLBACK_MEMORY;
        server_give_up_waiting(server);
        LOG(level_for(server, LEVEL_WARNING), "upstream_udp_fallback",
            LOG_TEXT("upstream", server->config->url));
    }
    return true;
}

bool server_try_other_transport(struct server *server)
{
    if (server_now(server) >= server->fallback_until)
        return server_fall_back_to_udp(server);
    server->fallback_until = 0;
    server_give_up_waiting(server);
    return true;
}

struct transport *server_transport(struct server *server)
{
    return server_now(server) < server->fallback_until ? server->fallback : server->primary;
}

enum edns_mode server_edns_mode(struct server *server)
{
    return server_now(server) < server->edns_mode_until ? server->edns_mode : EDNS_MODE_FULL;
}

void server_took_edns_mode(struct server *server, enum edns_mode mode)
{
    if (mode < server->edns_mode_taken)
        server->edns_mode_taken = mode;
}

void server_remember_edns_mode(struct server *server, enum edns_mode mode, const char *reason)
{
    if (mode <= server_edns_mode(server))
        return;
    server->edns_mode = mode;
    server->edns_mode_until = server_now(server) + EDNS_MODE_MEMORY;
    server->edns_mode_taken = mode;
    LOG(level_for(server, LEVEL_WARNING), "upstream_edns",
        LOG_TEXT("upstream", server->config->url),
        LOG_TEXT("mode", mode == EDNS_MODE_NONE ? "no_edns" : "no_keepalive"),
        LOG_TEXT("reason", reason));
}
