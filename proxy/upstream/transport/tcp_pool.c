/* Spreads a server's attempts over connections, and learns how many of each the server bears. */
#include "constructors.h"
#include "tcp.h"

#include "dnsweir/log/log.h"
#include "dnsweir/net/socket.h"

#include <stdlib.h>

/* A shrunken limit doubles for each such period that it has held: 10 s by default. */
enum { RETRY_TIMEOUTS_PER_DOUBLING = 10 };

static struct tcp_pool *pool_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct tcp_pool, transport);
}

static void set_limit(struct tcp_pool *pool, uint32_t limit)
{
    pool->in_flight_limit = limit;
    pool->limit_changed_at = loop_now(pool->transport.server->upstreams->loop);
    LOG_EACH(LEVEL_INFO, "upstream_limit",
             LOG_TEXT("upstream", pool->transport.server->config->url),
             LOG_NUMBER("max_in_flight", limit));
}

void tcp_pool_shrink_limit(struct tcp_pool *pool, uint32_t in_flight)
{
    if (in_flight / 2 < pool->in_flight_limit)
        set_limit(pool, in_flight / 2);
}

void tcp_pool_restore_limit(struct tcp_pool *pool)
{
    if (pool->in_flight_limit < pool->transport.server->config->max_in_flight)
        set_limit(pool, pool->transport.server->config->max_in_flight);
}

static bool regrow_limit(struct tcp_pool *pool)
{
    const struct server *server = pool->transport.server;
    uint32_t most = server->config->max_in_flight;
    uint32_t limit = pool->in_flight_limit;
    uint64_t doublings = (server_now(server) - pool->limit_changed_at) /
                         (RETRY_TIMEOUTS_PER_DOUBLING * server->upstreams->retry_timeout);

    if (limit == most || doublings == 0)
        return false;
    for (; doublings > 0 && limit < most; doublings--)
        limit *= 2;
    set_limit(pool, limit < most ? limit : most);
    return true;
}

bool tcp_pool_has_working_older(const struct tcp_connection *connection)
{
    if (connection->for_probe || connection->answers > 0)
        return false;
    LIST_FOR_EACH (link, &connection->pool->connections) {
        const struct tcp_connection *older = CONTAINER_OF(link, struct tcp_connection, link);
        if (older == connection)
            break;
        /* A ping will soon show whether it is. */
        if (!older->stalled && !older->draining &&
            (older->answers > 0 || !list_is_empty(&older->ping.attempts)))
            return true;
    }
    return false;
}

void tcp_pool_limit_connections(struct tcp_pool *pool)
{
    const struct server *server = pool->transport.server;

    pool->connections_allowed = pool->connection_count - 1;
    pool->connections_allowed_until =
        server_now(server) + RETRY_TIMEOUTS_PER_DOUBLING * server->upstreams->retry_timeout;
}

static size_t connections_max(const struct tcp_pool *pool)
{
    const struct server *server = pool->transport.server;

    return server_now(server) < pool->connections_allowed_until ? pool->connections_allowed
                                                                : server->config->max_connections;
}

void tcp_pool_blame_server(struct tcp_pool *pool, enum server_fault fault, const char *reason)
{
    if (server_transport(pool->transport.server) == &pool->transport)
        server_failed(pool->transport.server, fault, reason);
}

enum attempt_failure tcp_pool_connect_failed(struct tcp_pool *pool, int error)
{
    if (server_is_blameless(pool->transport.server, error))
        return ATTEMPT_FAILED;
    if (server_fall_back_to_udp(pool->transport.server))
        return ATTEMPT_INTERRUPTED;
    tcp_pool_blame_server(pool, SERVER_UNREACHABLE, strerror(error));
    return ATTEMPT_FAILED;
}

/* A pool full of stalled connections gets one more, since any of them may be about to answer. */
static bool make_room(struct tcp_pool *pool)
{
    if (pool->connection_count < connections_max(pool))
        return true;
    LIST_FOR_EACH (link, &pool->connections) {
        if (!CONTAINER_OF(link, struct tcp_connection, link)->stalled)
            return false;
    }
    if (pool->connection_count == connections_max(pool))
        return true;
    tcp_connection_close(CONTAINER_OF(pool->connections.previous, struct tcp_connection, link),
                         ATTEMPT_TIMED_OUT, "replaced");
    return true;
}

/* A second sending would wait behind whatever holds up the first. */
static bool holds_up_same_query(const struct tcp_connection *connection,
                                const struct attempt *attempt)
{
    const struct server *server = connection_server(connection);

    LIST_FOR_EACH (link, &attempt->asker->attempts) {
        const struct attempt *other = CONTAINER_OF(link, struct attempt, sibling);
        if (other->carrier == connection)
            return !connection->ping_was_answered &&
                   server_now(server) - connection->quiet_since >= server_wait_limit(server) / 2;
    }
    return false;
}

static struct tcp_connection *find_room(struct tcp_pool *pool, const struct attempt *attempt)
{
    bool may_grow = pool->connection_count < connections_max(pool);
    struct tcp_connection *last_resort = NULL;

    LIST_FOR_EACH (link, &pool->connections) {
        struct tcp_connection *connection = CONTAINER_OF(link, struct tcp_connection, link);
        if (!tcp_connection_has_room(connection, attempt))
            continue;
        if (!holds_up_same_query(connection, attempt))
            return connection;
        last_resort = connection;
    }
    return may_grow ? NULL : last_resort;
}

static void take_backlog(struct transport *transport)
{
    struct tcp_pool *pool = pool_of(transport);

    for (struct attempt *attempt; (attempt = transport_next(transport)) != NULL;) {
        struct tcp_connection *connection = NULL;
        if (!attempt->is_probe && (connection = find_room(pool, attempt)) == NULL) {
            if (regrow_limit(pool))
                continue;
            if (!make_room(pool))
                return;
        }
        if (connection == NULL)
            connection = tcp_connection_open(pool, attempt->is_probe);
        if (connection != NULL)
            tcp_connection_send(connection, attempt);
        else
            attempt_failed(attempt, ATTEMPT_FAILED);
    }
}

static void close_misrouted(struct list *connections)
{
    LIST_FOR_EACH (link, connections) {
        struct tcp_connection *connection = CONTAINER_OF(link, struct tcp_connection, link);
        const struct server *server = connection_server(connection);
        /* Its SYN was lost on the old network, and the kernel would repeat it only a second later.
         */
        bool has_lost_syn = server_is_down(server) && !stream_is_established(&connection->stream);
        if (!server->is_moving && !has_lost_syn &&
            socket_source_is_current(connection->stream.fd, &server->address,
                                     server->upstreams->socket_mark))
            continue;
        if (!connection->stream.is_ready && !connection->stream.data_in_syn)
            tcp_connection_set_may_have_arrived(connection, false);
        tcp_connection_close(connection, ATTEMPT_INTERRUPTED, "the path has changed");
    }
}

static void follow_path(struct transport *transport)
{
    close_misrouted(&pool_of(transport)->connections);
    close_misrouted(&pool_of(transport)->probe_connections);
}

static void close_all(struct list *connections)
{
    LIST_FOR_EACH (link, connections) {
        tcp_connection_close(CONTAINER_OF(link, struct tcp_connection, link), ATTEMPT_FAILED,
                             "shutdown");
    }
}

static void destroy(struct transport *transport)
{
    struct tcp_pool *pool = pool_of(transport);

    close_all(&pool->connections);
    close_all(&pool->probe_connections);
    free(pool);
}

static size_t count_connections(const struct transport *transport)
{
    return CONTAINER_OF(transport, struct tcp_pool, transport)->connection_count;
}

static struct transport *pool_new(struct server *server, enum protocol_id protocol)
{
    static const struct transport_methods methods = {RECOVERS_BY_PING,       false,  take_backlog,
                                                     tcp_connection_abandon, NULL,   follow_path,
                                                     count_connections,      destroy};
    struct tcp_pool *pool = malloc(sizeof *pool);

    if (pool == NULL)
        return NULL;
    *pool = (struct tcp_pool){.in_flight_limit = server->config->max_in_flight};
    transport_init(&pool->transport, &methods, server, protocol);
    list_init(&pool->connections);
    list_init(&pool->probe_connections);
    return &pool->transport;
}

struct transport *tcp_transport_new(struct server *server)
{
    return pool_new(server, PROTOCOL_TCP);
}

/* The same pool: server_connect secures each of its streams. */
struct transport *tls_transport_new(struct server *server)
{
    return pool_new(server, PROTOCOL_TLS);
}
