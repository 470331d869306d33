/* One pipelined connection to a server: its query IDs, its responses, and what its end means. */
#include "dnsweir/net/framing.h"
#include "tcp.h"

#include "dnsweir/log/log.h"

#include <errno.h>
#include <stdlib.h>

/* Our FIN should arrive before the server's timeout ends, also across a slow path. */
#define KEEPALIVE_MARGIN_MAX SECOND

/* Beyond this the server is not reading, and further queries would only pile up. */
enum { UNSENT_MAX = 256 * 1024 };

static struct tcp_connection *connection_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct tcp_connection, stream);
}

static struct upstreams *upstreams_of(const struct tcp_connection *connection)
{
    return connection_server(connection)->upstreams;
}

static void take_attempt(struct tcp_connection *connection, struct attempt *attempt)
{
    connection->slots[attempt->id & connection->slot_mask] = NULL;
    list_remove(&attempt->link);
    connection->in_flight--;
    if (attempt->asker != NULL)
        connection->awaited--;
}

void tcp_connection_close(struct tcp_connection *connection, enum attempt_failure failure,
                          const char *reason)
{
    struct tcp_pool *pool = connection->pool;

    LOG(LEVEL_DEBUG, "upstream_closed", LOG_TEXT("upstream", pool->transport.server->config->url),
        LOG_TEXT("reason", reason));
    for (struct list *link; (link = list_pop(&connection->attempts)) != NULL;) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, link);
        /* UDP has had its turn, so going back to it would go round in circles. */
        bool no_way_left = attempt->after_truncation && connection->answers == 0;
        attempt_failed(attempt, no_way_left ? ATTEMPT_FAILED : failure);
    }
    timer_cancel(&connection->timer);
    list_remove(&connection->link);
    pool->connection_count -= !connection->for_probe;
    stream_close(&connection->stream);
    transport_wake(&pool->transport);
}

/* The server closed or reset the connection, or sent what cannot be DNS. */
static void lose(struct tcp_connection *connection, const char *reason)
{
    struct tcp_pool *pool = connection->pool;
    enum attempt_failure failure = ATTEMPT_INTERRUPTED;

    tcp_silence_on_hang_up(connection);
    if (connection->in_flight > 1) {
        if (!connection->reused_after_idle && connection->answers < connection->in_flight)
            tcp_pool_shrink_limit(pool, connection->in_flight);
    } else if (connection->answers == 0) {
        probe_liveness(connection_server(connection));
        tcp_pool_restore_limit(pool);
        failure = ATTEMPT_DROPPED;
    }
    tcp_connection_close(connection, failure, reason);
}

void tcp_connection_set_may_have_arrived(struct tcp_connection *connection, bool may_have_arrived)
{
    LIST_FOR_EACH (link, &connection->attempts)
        CONTAINER_OF(link, struct attempt, link)->may_have_arrived = may_have_arrived;
}

static void fail_handshake(struct tcp_connection *connection, const char *reason)
{
    struct tls_fault fault = tls_fault_of(connection->stream.tls, reason);

    server_tls_failed(connection_server(connection), &fault);
    server_failed(connection_server(connection), SERVER_UNREACHABLE, fault.detail);
    tcp_connection_set_may_have_arrived(connection, false);
    tcp_connection_close(connection, ATTEMPT_FAILED, fault.detail);
}

/* Some servers allow a client only so many connections, and refuse or close the next. */
static bool is_one_too_many(const struct tcp_connection *connection, int error)
{
    return (error == 0 || error == ECONNRESET || error == EPIPE || error == ECONNREFUSED) &&
           tcp_pool_has_working_older(connection);
}

static void on_ended(struct stream *stream, int error)
{
    struct tcp_connection *connection = connection_of(stream);
    const char *reason = error == 0 ? "closed by the server" : strerror(error);
    bool was_reached = error == 0 || error == ECONNRESET || error == EPIPE || error == EPROTO;

    if (is_one_too_many(connection, error)) {
        if (!was_reached || !stream->is_ready)
            tcp_connection_set_may_have_arrived(connection, false);
        tcp_pool_limit_connections(connection->pool);
        tcp_connection_close(connection, ATTEMPT_INTERRUPTED, reason);
    } else if (was_reached && stream->tls != NULL && !stream->is_ready) {
        fail_handshake(connection, reason);
    } else if (was_reached || connection->answers > 0) {
        lose(connection, reason);
    } else {
        tcp_connection_set_may_have_arrived(connection, false);
        tcp_connection_close(connection, tcp_pool_connect_failed(connection->pool, error), reason);
    }
}

static void obey_keepalive(struct tcp_connection *connection, const struct attempt *attempt,
                           const struct edns *edns)
{
    connection_server(connection)->states_keepalive = edns->keepalive == KEEPALIVE_TIMEOUT;
    connection_server(connection)->keepalive_ms = edns->keepalive_ms;
    if (edns->keepalive == KEEPALIVE_TIMEOUT) {
        uint64_t timeout = edns->keepalive_ms * MILLISECOND;
        connection->idle_timeout = timeout - earlier(timeout / 10, KEEPALIVE_MARGIN_MAX);
        connection->draining |= timeout == 0;
    } else if (attempt->asker == NULL || !query_is_opaque(&attempt->asker->query)) {
        connection->idle_timeout = server_idle_timeout(connection_server(connection));
    }
}

static void take_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    struct tcp_connection *connection = connection_of(stream);
    struct stats *stats = upstreams_of(connection)->stats;
    struct attempt *attempt = NULL;
    struct message response;

    if (size >= DNS_HEADER_SIZE)
        attempt = connection->slots[load16(wire) & connection->slot_mask];
    if (attempt == NULL || attempt->id != load16(wire)) {
        stats_count(stats, COUNT_UPSTREAM_MALFORMED);
        lose(connection, "a response to no query");
        return;
    }

    tcp_silence_measure(connection);
    take_attempt(connection, attempt);
    connection->answers++;
    tcp_silence_on_answer(connection, attempt);
    bool is_parsed = message_parse(&response, wire, size);
    if (is_parsed && attempt_matches(attempt, &response)) {
        obey_keepalive(connection, attempt, &response.edns);
        attempt_answered(attempt, &response);
    } else {
        if (attempt->is_probe)
            server_answered(connection_server(connection), attempt->transport);
        attempt_malformed(attempt, &response, is_parsed);
    }
    if (connection->in_flight > 0)
        stream_acknowledge(stream);
    tcp_silence_set_timer(connection);
    transport_wake(&connection->pool->transport);
}

static void on_received(struct stream *stream)
{
    framing_deliver(stream, take_message);
}

static void on_ready(struct stream *stream)
{
    struct tcp_connection *connection = connection_of(stream);

    if (stream->tls != NULL) {
        stats_count(upstreams_of(connection)->stats, COUNT_UPSTREAM_TLS_HANDSHAKES);
        stats_add_to(upstreams_of(connection)->stats, COUNT_UPSTREAM_TLS_RESUMED,
                     tls_was_resumed(stream->tls));
    }
    tcp_silence_on_ready(connection);
}

static void on_wrote(struct stream *stream)
{
    struct tcp_connection *connection = connection_of(stream);

    /* Under TLS, the first write is the only sign that TCP's handshake is over. */
    if (!stream->is_ready)
        tcp_silence_measure(connection);
}

static void on_released(struct stream *stream)
{
    free(connection_of(stream));
}

static const struct stream_handlers handlers = {
    .received = on_received,
    .ended = on_ended,
    .wrote = on_wrote,
    .released = on_released,
    .ready = on_ready,
};

struct tcp_connection *tcp_connection_open(struct tcp_pool *pool, bool for_probe)
{
    const struct server_config *config = pool->transport.server->config;
    struct upstreams *upstreams = pool->transport.server->upstreams;
    uint64_t now = loop_now(upstreams->loop);

    /* At most half full, so that a free ID is found at once. */
    size_t slots = 2;
    while (!for_probe && slots < 2 * (size_t)config->max_in_flight)
        slots *= 2;
    struct tcp_connection *connection =
        calloc(1, sizeof *connection + slots * sizeof(struct attempt *));
    if (connection == NULL)
        return NULL;

    connection->pool = pool;
    connection->opened_at = now;
    connection->for_probe = for_probe;
    connection->draining = for_probe;
    connection->idle_timeout = server_idle_timeout(pool->transport.server);
    connection->next_id = (uint16_t)randombytes_random();
    connection->slot_mask = (uint16_t)(slots - 1);
    list_init(&connection->attempts);
    list_append(for_probe ? &pool->probe_connections : &pool->connections, &connection->link);
    pool->connection_count += !for_probe;
    tcp_silence_init(connection);
    server_connect(pool->transport.server, &connection->stream, &handlers,
                   !for_probe && now >= pool->fast_open_after);
    LOG(LEVEL_DEBUG, "upstream_connected", LOG_TEXT("upstream", config->url));
    return connection;
}

bool tcp_connection_has_room(const struct tcp_connection *connection, const struct attempt *attempt)
{
    return !connection->stalled && !connection->draining &&
           connection->in_flight < transport_room_for(attempt, connection->pool->in_flight_limit) &&
           stream_unsent(&connection->stream) < UNSENT_MAX;
}

void tcp_connection_send(struct tcp_connection *connection, struct attempt *attempt)
{
    struct upstreams *upstreams = upstreams_of(connection);

    while (connection->slots[connection->next_id & connection->slot_mask] != NULL)
        connection->next_id++;
    attempt->id = connection->next_id++;
    attempt->carrier = connection;
    connection->slots[attempt->id & connection->slot_mask] = attempt;
    attempt->may_have_arrived = true;
    list_remove(&attempt->link);
    list_append(&connection->attempts, &attempt->link);

    if (connection->awaited == 0)
        connection->reused_after_idle = connection->used;
    connection->in_flight++;
    connection->awaited++;
    tcp_silence_on_query(connection, attempt);

    if (connection->used)
        stats_count(upstreams->stats, COUNT_UPSTREAM_REUSED);
    connection->used = true;
    server_send(connection_server(connection), &connection->stream, &attempt->asker->query,
                attempt->id, attempt->edns_mode);
}

void tcp_connection_abandon(struct attempt *attempt)
{
    struct tcp_connection *connection = attempt->carrier;

    connection->awaited--;
    /* IDs that are never answered would fill the connection for good. */
    if (connection->in_flight - connection->awaited > connection->pool->in_flight_limit / 2)
        connection->draining = true;
    tcp_silence_set_timer(connection);
}
