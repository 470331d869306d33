/* A connection's one timer: for closing it when idle, and for telling a stall from slow names. */
#include "tcp.h"

/* After a SYN went unanswered. Some paths drop every SYN that has Fast Open's marks. */
#define FAST_OPEN_PAUSE (600 * SECOND)

/* After a server hung up on a slow query because it had answered the ping. */
#define PING_PAUSE (600 * SECOND)

/* The longest that common TCP stacks hold an acknowledgement back. */
#define ACK_DELAY_MAX (200 * MILLISECOND)

/* A queue on a long path may hold a ping up by this much, and a stall there costs more. */
#define JITTER_MAX (100 * MILLISECOND)

static uint64_t now_of(const struct tcp_connection *connection)
{
    return server_now(connection_server(connection));
}

static bool awaits_ping(const struct tcp_connection *connection)
{
    return !list_is_empty(&connection->ping.attempts);
}

/* When it is closed if idle, or its queries are sent again if not. */
static uint64_t deadline_of(const struct tcp_connection *connection)
{
    if (connection->awaited > 0)
        return connection->has_timed_out
                   ? NEVER
                   : connection->quiet_since + server_retry_timeout(connection_server(connection));
    if (connection->stalled || connection->draining)
        return connection->quiet_since;
    return connection->quiet_since + connection->idle_timeout;
}

void tcp_silence_set_timer(struct tcp_connection *connection)
{
    timer_set(&connection->timer, earlier(deadline_of(connection), connection->check_at));
}

static void check_after(struct tcp_connection *connection, uint64_t start)
{
    const struct server *server = connection_server(connection);
    uint64_t wait = server_wait_limit(server);

    if (!round_trip_is_near(&server->round_trip)) {
        if (awaits_ping(connection))
            wait = later(wait, server->round_trip.path + JITTER_MAX);
        /* A ping needs time to come back before the silence counts as a failure. */
        wait = earlier(wait, server_retry_timeout(server) / 2);
    }
    if (!connection->for_probe && !connection->stalled)
        connection->check_at = start + wait;
}

static void set_sent_at(struct tcp_connection *connection, uint64_t sent_at)
{
    LIST_FOR_EACH (link, &connection->attempts)
        CONTAINER_OF(link, struct attempt, link)->sent_at = sent_at;
}

void tcp_silence_measure(struct tcp_connection *connection)
{
    struct server *server = connection_server(connection);
    struct stream_path path;

    if (connection->is_measured || connection->answers > 0 ||
        !stream_read_path(&connection->stream, &path))
        return;
    connection->is_measured = true;
    round_trip_add_handshake(&server->round_trip, path.round_trip);
    connection->idle_timeout = server_idle_timeout(server);

    uint64_t leaves_at = connection->quiet_since;
    if (!connection->stream.is_ready) {
        leaves_at =
            later(connection->opened_at + server_handshake_time(server), now_of(connection));
        set_sent_at(connection, leaves_at);
    }
    if (connection->check_at != NEVER && !awaits_ping(connection))
        check_after(connection, leaves_at);
    tcp_silence_set_timer(connection);
}

static void restart_silence(struct tcp_connection *connection)
{
    connection->quiet_since = now_of(connection);
    connection->ping_was_answered = false;
    connection->has_timed_out = false;
}

void tcp_silence_on_ready(struct tcp_connection *connection)
{
    tcp_silence_measure(connection);
    set_sent_at(connection, now_of(connection));
    check_after(connection, now_of(connection));
    /* A handshake that took long has shown all the same that the server is there. */
    bool is_far = !round_trip_is_near(&connection_server(connection)->round_trip);
    if ((connection->stream.tls != NULL || (is_far && !connection->stalled)) &&
        connection->awaited > 0)
        restart_silence(connection);
    tcp_silence_set_timer(connection);
}

void tcp_silence_on_query(struct tcp_connection *connection, struct attempt *attempt)
{
    uint64_t leaves_at = now_of(connection);

    if (!connection->stream.is_ready) {
        leaves_at += server_handshake_time(connection_server(connection));
        attempt->sent_at = leaves_at;
    }
    if (connection->awaited == 1)
        restart_silence(connection);
    if (connection->check_at == NEVER)
        check_after(connection, leaves_at);
    tcp_silence_set_timer(connection);
}

void tcp_silence_on_answer(struct tcp_connection *connection, const struct attempt *attempt)
{
    connection->stalled = false;
    connection->check_at = NEVER;
    if (attempt->asker == &connection->ping && connection->awaited > 0) {
        connection->ping_was_answered = true;
        return;
    }
    if (attempt->asker != &connection->ping && awaits_ping(connection))
        asker_abandon_attempts(&connection->ping);
    restart_silence(connection);
    if (connection->awaited > 0)
        check_after(connection, now_of(connection));
}

void tcp_silence_on_hang_up(const struct tcp_connection *connection)
{
    if (connection->ping_was_answered)
        connection->pool->pings_after = now_of(connection) + PING_PAUSE;
}

static void send_ping(struct tcp_connection *connection)
{
    struct tcp_pool *pool = connection->pool;
    struct server *server = connection_server(connection);
    struct attempt *attempt = NULL;

    connection->check_at = NEVER;
    connection->ping.query = probe_query(server);
    if (connection->in_flight > 0 && connection->in_flight < pool->in_flight_limit &&
        !connection->draining && now_of(connection) >= pool->pings_after)
        attempt = attempt_start(&connection->ping, &pool->transport, server_edns_mode(server));
    /* Under load, a frozen server's connections fill up before their pings are due. */
    if (connection->in_flight >= pool->in_flight_limit && pool->connection_count > 1 &&
        server->answered_at <= connection->quiet_since && server_hedges(server))
        probe_liveness(server);
    if (attempt == NULL)
        return;
    stats_count(server->upstreams->stats, COUNT_UPSTREAM_PROBES);
    check_after(connection, now_of(connection));
    tcp_connection_send(connection, attempt);
}

/* Some attempts cannot be made a second time while the first may still arrive. */
static bool holds_up_a_query(const struct tcp_connection *connection)
{
    LIST_FOR_EACH (link, &connection->attempts) {
        const struct attempt *attempt = CONTAINER_OF(link, struct attempt, link);
        if (attempt->asker != NULL &&
            (attempt->after_truncation || !query_is_repeatable(&attempt->asker->query)))
            return true;
    }
    return false;
}

/* Whatever dropped this flow has dropped those that were quiet for longer. */
static void close_longer_idle(const struct tcp_connection *connection)
{
    uint64_t since = connection->answers > 0 ? connection->quiet_since : connection->opened_at;

    LIST_FOR_EACH (link, &connection->pool->connections) {
        struct tcp_connection *other = CONTAINER_OF(link, struct tcp_connection, link);
        if (other != connection && other->awaited == 0 && other->quiet_since <= since)
            tcp_connection_close(other, ATTEMPT_INTERRUPTED, "idle");
    }
}

static bool is_connected(const struct tcp_connection *connection)
{
    return connection->answers > 0 || stream_is_established(&connection->stream);
}

/* It was given up on one connection, and is now the first in line of a fresh one that is silent. */
static bool blocks_each_connection(const struct tcp_connection *connection,
                                   const struct attempt *oldest)
{
    if (oldest->asker == NULL || !is_connected(connection))
        return false;
    LIST_FOR_EACH (link, &oldest->asker->attempts) {
        const struct attempt *other = CONTAINER_OF(link, struct attempt, sibling);
        if (other != oldest && other->transport == oldest->transport && other->needs_retry &&
            other->sent_at < connection->opened_at)
            return true;
    }
    return false;
}

static void stall(struct tcp_connection *connection)
{
    struct server *server = connection_server(connection);

    connection->stalled = true;
    connection->check_at = NEVER;
    asker_abandon_attempts(&connection->ping);
    round_trip_back_off(&server->round_trip);
    if (is_connected(connection))
        close_longer_idle(connection);
    else
        connection->pool->fast_open_after = now_of(connection) + FAST_OPEN_PAUSE;
    /* A server that takes one connection at a time would ignore a probe's too. */
    if (server->answered_at < connection->opened_at || !tcp_pool_has_working_older(connection))
        probe_liveness(server);

    /* The oldest goes last: at a server that answers in order, it is what holds the others up. */
    struct attempt *oldest = CONTAINER_OF(connection->attempts.next, struct attempt, link);
    LIST_FOR_EACH (link, &connection->attempts) {
        if (link != &oldest->link)
            attempt_retry(CONTAINER_OF(link, struct attempt, link));
    }
    if (connection->has_timed_out || !blocks_each_connection(connection, oldest))
        attempt_retry(oldest);
    transport_wake(&connection->pool->transport);
}

/* The connection is sound, but a resolver that is cut off answers pings from its cache. */
static void resend_slow_queries(struct tcp_connection *connection)
{
    const struct server *server = connection_server(connection);
    uint64_t limit = server_wait_limit(server);

    LIST_FOR_EACH (link, &connection->attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, link);
        /* At a far server that is left to the failover, which passes over opaque messages. */
        if (attempt_wait(attempt) >= limit &&
            (round_trip_is_near(&server->round_trip) ||
             (attempt->asker != NULL && query_is_opaque(&attempt->asker->query))))
            attempt_retry(attempt);
    }
    restart_silence(connection);
    if (connection->check_at == NEVER)
        check_after(connection, now_of(connection));
}

/* False if that was the end of the connection. */
static bool give_up_handshake(struct tcp_connection *connection)
{
    const char *reason = "no answer to the handshake";

    if (connection->stream.data_in_syn)
        return true;
    if (!server_fall_back_to_udp(connection_server(connection)))
        tcp_pool_blame_server(connection->pool, SERVER_SILENT, reason);
    if (!holds_up_a_query(connection))
        return true;
    connection->pool->fast_open_after = now_of(connection) + FAST_OPEN_PAUSE;
    tcp_connection_set_may_have_arrived(connection, false);
    tcp_connection_close(connection, ATTEMPT_INTERRUPTED, reason);
    return false;
}

/* On a long path, a ping's round trip would leave no time for a new connection. */
static bool is_unacknowledged(const struct tcp_connection *connection)
{
    uint64_t round_trip = connection_server(connection)->round_trip.path;
    struct stream_path path;

    if (connection->awaited == 0 || round_trip < ACK_DELAY_MAX)
        return false;
    uint64_t wait = attempt_wait(CONTAINER_OF(connection->attempts.next, struct attempt, link));
    return wait >= round_trip + ACK_DELAY_MAX && stream_read_path(&connection->stream, &path) &&
           path.since_ack > wait - round_trip / 2;
}

static void check(struct tcp_connection *connection)
{
    const struct server *server = connection_server(connection);
    uint64_t retry_at = connection->opened_at + server_retry_timeout(server);

    /* Until a server has answered once, nothing says how long its handshakes should take. */
    if (server->round_trip.smoothed == 0 && now_of(connection) < retry_at &&
        (!connection->stream.is_ready || !is_connected(connection)))
        connection->check_at = retry_at;
    else if (awaits_ping(connection) || is_unacknowledged(connection))
        stall(connection);
    else
        send_ping(connection);
}

static void on_timer(void *context)
{
    struct tcp_connection *connection = context;

    tcp_silence_measure(connection);
    if (now_of(connection) < deadline_of(connection)) {
        if (now_of(connection) >= connection->check_at)
            check(connection);
    } else if (connection->awaited == 0) {
        tcp_connection_close(connection, ATTEMPT_INTERRUPTED,
                             connection->stalled ? "silent" : "idle");
        return;
    } else if (connection->ping_was_answered && !connection->stalled) {
        resend_slow_queries(connection);
    } else {
        if (!is_connected(connection) && !give_up_handshake(connection))
            return;
        connection->has_timed_out = true;
        stall(connection);
    }
    tcp_silence_set_timer(connection);
}

static void ignore_answer(const struct attempt *attempt, const struct message *response)
{
    (void)attempt;
    (void)response;
}

static void ignore_failure(const struct attempt *attempt, enum attempt_failure failure)
{
    (void)attempt;
    (void)failure;
}

void tcp_silence_init(struct tcp_connection *connection)
{
    static const struct asker_handlers handlers = {.answered = ignore_answer,
                                                   .failed = ignore_failure};

    connection->ping = (struct asker){.handlers = &handlers, .is_probe = true};
    list_init(&connection->ping.attempts);
    connection->check_at = NEVER;
    timer_init(&connection->timer, connection_server(connection)->upstreams->loop, on_timer,
               connection);
}
