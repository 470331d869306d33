#include "tcp.h"

#include "dnsweir/log.h"

#include <stdlib.h>

/* A shrunken limit is doubled when it has held this long and queries wait. */
#define LIMIT_REGROWTH (10 * SECOND)

static struct tcp_pool *pool_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct tcp_pool, transport);
}

static void set_limit(struct tcp_pool *pool, uint32_t limit)
{
    pool->in_flight_limit = limit;
    pool->limit_changed_at = loop_now(pool->server->upstreams->loop);
    LOG_EACH(LEVEL_INFO, "upstream_limit", LOG_TEXT("upstream", pool->server->config->url),
             LOG_NUMBER("max_in_flight", limit));
}

void tcp_pool_shrink_limit(struct tcp_pool *pool, uint32_t in_flight)
{
    if (in_flight / 2 < pool->in_flight_limit)
        set_limit(pool, in_flight / 2);
}

void tcp_pool_restore_limit(struct tcp_pool *pool)
{
    if (pool->in_flight_limit < pool->server->config->max_in_flight)
        set_limit(pool, pool->server->config->max_in_flight);
}

static bool regrow_limit(struct tcp_pool *pool)
{
    uint32_t most = pool->server->config->max_in_flight;

    if (pool->in_flight_limit == most ||
        loop_now(pool->server->upstreams->loop) < pool->limit_changed_at + LIMIT_REGROWTH)
        return false;
    set_limit(pool, 2 * pool->in_flight_limit < most ? 2 * pool->in_flight_limit : most);
    return true;
}

void tcp_pool_blame_server(struct tcp_pool *pool, enum server_fault fault, const char *reason)
{
    if (server_transport(pool->server) == &pool->transport)
        server_failed(pool->server, fault, reason);
}

enum attempt_failure tcp_pool_connect_failed(struct tcp_pool *pool, int error)
{
    if (server_is_blameless(pool->server, error))
        return ATTEMPT_FAILED;
    if (server_fall_back_to_udp(pool->server))
        return ATTEMPT_INTERRUPTED;
    tcp_pool_blame_server(pool, SERVER_UNREACHABLE, strerror(error));
    return ATTEMPT_FAILED;
}

/* A pool full of stalled connections gets one more, since any of them may be about to answer. */
static bool make_room(struct tcp_pool *pool)
{
    if (pool->connection_count < pool->server->config->max_connections)
        return true;
    LIST_FOR_EACH (link, &pool->connections) {
        if (!CONTAINER_OF(link, struct tcp_connection, link)->stalled)
            return false;
    }
    if (pool->connection_count == pool->server->config->max_connections)
        return true;
    tcp_connection_close(CONTAINER_OF(pool->connections.previous, struct tcp_connection, link),
                         ATTEMPT_INTERRUPTED, "replaced");
    return true;
}

static struct tcp_connection *find_room(struct tcp_pool *pool)
{
    LIST_FOR_EACH (link, &pool->connections) {
        struct tcp_connection *connection = CONTAINER_OF(link, struct tcp_connection, link);
        if (tcp_connection_has_room(connection))
            return connection;
    }
    return NULL;
}

static void assign_backlog(void *context)
{
    struct tcp_pool *pool = context;

    while (!list_is_empty(&pool->backlog)) {
        struct tcp_connection *connection = find_room(pool);
        if (connection == NULL && regrow_limit(pool))
            continue;
        if (connection == NULL && !make_room(pool))
            return;
        if (connection == NULL)
            connection = tcp_connection_open(pool);

        struct attempt *attempt = CONTAINER_OF(list_pop(&pool->backlog), struct attempt, link);
        if (connection != NULL)
            tcp_connection_send(connection, attempt);
        else
            attempt_failed(attempt, ATTEMPT_FAILED);
    }
}

void tcp_pool_wake(struct tcp_pool *pool)
{
    if (!list_is_empty(&pool->backlog))
        task_schedule(pool->server->upstreams->loop, &pool->assign);
}

static void pool_send(struct transport *transport, struct attempt *attempt)
{
    struct tcp_pool *pool = pool_of(transport);

    list_append(&pool->backlog, &attempt->link);
    tcp_pool_wake(pool);
}

static void pool_abandon(struct transport *transport, struct attempt *attempt)
{
    (void)transport;
    if (attempt->carrier != NULL) {
        tcp_connection_abandon(attempt->carrier);
    } else {
        list_remove(&attempt->link);
        attempt_free(attempt);
    }
}

static void pool_destroy(struct transport *transport)
{
    struct tcp_pool *pool = pool_of(transport);

    LIST_FOR_EACH (link, &pool->connections) {
        tcp_connection_close(CONTAINER_OF(link, struct tcp_connection, link), ATTEMPT_FAILED,
                             "shutdown");
    }
    task_cancel(&pool->assign);
    free(pool);
}

struct transport *tcp_transport_new(struct server *server)
{
    struct tcp_pool *pool = malloc(sizeof *pool);

    if (pool == NULL)
        return NULL;
    *pool = (struct tcp_pool){
        .transport = {pool_send, pool_abandon, pool_destroy},
        .server = server,
        .in_flight_limit = server->config->max_in_flight,
    };
    list_init(&pool->connections);
    list_init(&pool->backlog);
    task_init(&pool->assign, assign_backlog, pool);
    return &pool->transport;
}
