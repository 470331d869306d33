/* The life of a client's connection: its phases, its one timer, and when it is read. */
#include "connection.h"

#include "dnsweir/intercept/conntrack.h"
#include "dnsweir/net/stream.h"

#include <stdlib.h>

/* Back-pressure: beyond either, the client's further queries wait in the kernel. */
enum { RUNNING_MAX = 128, UNSENT_MAX = 64 * 1024 };

/* One turn can bring many large replies, and those to running queries arrive after reading pauses.
 * Beyond this, per worker, a connection with more than a few ordinary ones is closed. */
enum { ALL_UNSENT_MAX = 32 << 20, UNSENT_ALWAYS_ALLOWED = 4096 };

/* However full the proxy is, a client that was told no timeout gets this long for a query. */
enum { UNSTATED_TIMEOUT_MIN_MS = 2000 };

/* After our FIN, how long the client has to send its own. */
#define LINGER SECOND

/* How long a client that was told to stop may go on sending. */
#define CLOSING_GRACE SECOND

/* Per worker. An unfinished handshake holds about 50 kB. */
enum { HANDSHAKES_MAX = 256 };
#define HANDSHAKE_TIMEOUT (5 * SECOND)

static struct connection *connection_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct connection, stream);
}

static const struct tcp_config *config_of(const struct connection *connection)
{
    return &connection->listener->resolver->policy->tcp;
}

static uint32_t affordable_timeout(const struct connection *connection)
{
    return admission_scale_timeout(connection->listener->table->admission,
                                   config_of(connection)->idle_timeout_ms);
}

static bool has_used_its_queries(const struct connection *connection)
{
    return config_of(connection)->max_queries != 0 &&
           connection->queries >= config_of(connection)->max_queries;
}

static bool is_idle(const struct connection *connection)
{
    return connection->running == 0 && stream_unsent(&connection->stream) == 0 &&
           (has_used_its_queries(connection) ||
            !connection->protocol->has_query(&connection->stream));
}

static void count_unsent(struct connection *connection, size_t unsent)
{
    connection->listener->table->unsent += unsent - connection->counted_unsent;
    connection->counted_unsent = unsent;
}

static void end_handshake(struct connection *connection, enum counter outcome)
{
    if (list_is_empty(&connection->handshake))
        return;
    list_remove(&connection->handshake);
    connection->listener->table->handshake_count--;
    stats_count(connection->listener->resolver->stats, outcome);
}

static void close_connection(struct connection *connection)
{
    assert(!connection->channel.closed);
    end_handshake(connection, COUNT_TLS_FAILED);
    count_unsent(connection, 0);
    connection->channel.closed = true;
    timer_cancel(&connection->timer);
    connection_table_remove(connection->listener->table, &connection->entry);
    admission_leave(connection->listener->table->admission, &connection->origin.client);
    stream_close(&connection->stream);
}

static void start_draining(struct connection *connection)
{
    if (connection->phase >= PHASE_DRAINING)
        return;
    connection->phase = PHASE_DRAINING;
    stream_stop_reading(&connection->stream);
}

static void start_closing(struct connection *connection)
{
    if (connection->phase != PHASE_OPEN)
        return;
    connection->phase = PHASE_CLOSING;
    connection->expires_at =
        earlier(connection->expires_at, loop_now(connection->stream.loop) + CLOSING_GRACE);
}

/* When it is closed unless something happens. Running queries have their own deadline. */
static uint64_t close_time(const struct connection *connection)
{
    if (connection->phase == PHASE_LINGERING)
        return connection->active_at + LINGER;
    if (!list_is_empty(&connection->handshake))
        return connection->handshake_deadline;
    if (stream_unsent(&connection->stream) > 0)
        return connection->active_at + config_of(connection)->idle_timeout_ms * MILLISECOND;
    return is_idle(connection) && connection->phase != PHASE_CLOSING
               ? connection->active_at + connection->idle_timeout_ms * MILLISECOND
               : NEVER;
}

/* Brings flow control, phase and timer in line with the connection's state. */
static void settle(struct connection *connection)
{
    if (connection->phase == PHASE_CLOSING && is_idle(connection) &&
        !stream_has_unread(&connection->stream))
        start_draining(connection);
    if (connection->phase == PHASE_DRAINING && is_idle(connection)) {
        if (connection->stream.input_ended) {
            close_connection(connection);
            return;
        }
        connection->phase = PHASE_LINGERING;
        connection->active_at = loop_now(connection->stream.loop);
        stream_finish(&connection->stream);
    }
    count_unsent(connection, stream_unsent(&connection->stream));
    connection->channel.congested = stream_unsent(&connection->stream) > UNSENT_MAX;
    stream_pause(&connection->stream, connection->channel.congested ||
                                          connection->running >= RUNNING_MAX ||
                                          has_used_its_queries(connection) ||
                                          table_entry_is_deferred(&connection->entry));
    connection_table_set_spare(connection->listener->table, &connection->entry,
                               is_idle(connection) || connection->stream.write_blocked);
    timer_set(&connection->timer,
              earlier(close_time(connection),
                      connection->phase < PHASE_DRAINING ? connection->expires_at : NEVER));
}

static void mark_active(struct connection *connection)
{
    uint32_t least =
        (uint32_t)earlier(config_of(connection)->idle_timeout_ms, UNSTATED_TIMEOUT_MIN_MS);

    connection->active_at = loop_now(connection->stream.loop);
    connection_table_note_activity(connection->listener->table, &connection->entry);
    /* A stated timeout is a promise, which only another statement changes. */
    if (!connection->timeout_stated) {
        uint32_t affordable = affordable_timeout(connection);
        connection->idle_timeout_ms = affordable > least ? affordable : least;
    }
}

static uint32_t state_keepalive(struct channel *channel)
{
    struct connection *connection = CONTAINER_OF(channel, struct connection, channel);
    uint64_t now = loop_now(connection->stream.loop);
    uint64_t timeout = 0;

    if (connection->phase == PHASE_OPEN && now < connection->expires_at)
        timeout =
            earlier(affordable_timeout(connection), (connection->expires_at - now) / MILLISECOND);
    connection->idle_timeout_ms = (uint32_t)(timeout - timeout % KEEPALIVE_UNIT_MS);
    connection->timeout_stated = true;
    if (connection->idle_timeout_ms == 0)
        start_closing(connection);
    return connection->idle_timeout_ms;
}

static void send_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct connection *connection = CONTAINER_OF(origin->channel, struct connection, channel);

    if (connection->listener->table->unsent > ALL_UNSENT_MAX &&
        stream_unsent(&connection->stream) + size > UNSENT_ALWAYS_ALLOWED) {
        stats_count(connection->listener->resolver->stats, COUNT_SEND_FAILED);
        close_connection(connection);
        return;
    }
    if (stream_unsent(&connection->stream) == 0)
        mark_active(connection);
    connection->protocol->send(connection, origin->stream_id, wire, size);
    settle(connection);
}

static union address find_server(const struct origin *origin)
{
    return CONTAINER_OF(origin->channel, struct connection, channel)->server;
}

static void query_done(const struct origin *origin)
{
    struct channel *channel = origin->channel;
    struct connection *connection = CONTAINER_OF(channel, struct connection, channel);

    assert(connection->running > 0);
    connection->running--;
    if (!channel->closed)
        settle(connection);
    else if (connection->released && connection->running == 0)
        free(connection);
}

void connection_query(struct connection *connection, uint32_t stream_id, const uint8_t *wire,
                      size_t size)
{
    struct stream *stream = &connection->stream;

    connection->running++;
    connection->queries++;
    if (message_may_be_query(wire, size))
        mark_active(connection);
    connection_table_count_query(connection->listener->table, &connection->entry,
                                 connection->protocol->has_query(stream));
    if (has_used_its_queries(connection))
        start_draining(connection);
    settle(connection);
    /* A client that uses Nagle's algorithm holds its next query until this one is acknowledged. */
    stream_acknowledge(stream);
    connection->origin.stream_id = stream_id;
    resolver_query(connection->listener->resolver, &connection->origin, wire, size);
}

static void on_received(struct stream *stream)
{
    connection_of(stream)->protocol->received(connection_of(stream));
}

static void on_ended(struct stream *stream, int error)
{
    struct connection *connection = connection_of(stream);

    if (error != 0 || connection->phase == PHASE_LINGERING) {
        close_connection(connection);
        return;
    }
    start_draining(connection);
    settle(connection);
}

static void on_wrote(struct stream *stream)
{
    mark_active(connection_of(stream));
    settle(connection_of(stream));
}

static void on_ready(struct stream *stream)
{
    end_handshake(connection_of(stream), COUNT_TLS_HANDSHAKES);
    on_wrote(stream);
}

static void on_rests(struct stream *stream)
{
    struct connection *connection = connection_of(stream);
    size_t closed = connection_table_set_buffered(connection->listener->table, &connection->entry,
                                                  stream_trim(stream));

    while (closed-- > 0)
        stats_count(connection->listener->resolver->stats, COUNT_TCP_SHED);
    settle(connection);
}

static void on_released(struct stream *stream)
{
    struct connection *connection = connection_of(stream);

    connection->released = true;
    if (connection->running == 0)
        free(connection);
}

static void on_timer(void *context)
{
    struct connection *connection = context;

    if (close_time(connection) <= loop_now(connection->stream.loop)) {
        close_connection(connection);
        return;
    }
    start_draining(connection);
    settle(connection);
}

/* A client that floods the proxy with handshakes pushes out its own. */
static void make_room_for_handshake(struct connection_table *table, const union address *newcomer)
{
    struct list *victim = table->handshaking.next;

    LIST_FOR_EACH (link, &table->handshaking) {
        if (address_same_host(&CONTAINER_OF(link, struct connection, handshake)->origin.client,
                              newcomer)) {
            victim = link;
            break;
        }
    }
    close_connection(CONTAINER_OF(victim, struct connection, handshake));
}

static void begin_handshake(struct connection *connection)
{
    struct connection_table *table = connection->listener->table;

    if (table->handshake_count == HANDSHAKES_MAX)
        make_room_for_handshake(table, &connection->origin.client);
    list_append(&table->handshaking, &connection->handshake);
    table->handshake_count++;
    connection->handshake_deadline =
        loop_now(connection->stream.loop) +
        earlier(HANDSHAKE_TIMEOUT, config_of(connection)->idle_timeout_ms * MILLISECOND);
    stream_secure(&connection->stream,
                  tls_accept(connection->listener->tls, &connection->stream.output),
                  connection->protocol->record_size);
}

bool connection_start(struct stream_listener *listener, int fd, const struct origin *origin)
{
    static const struct stream_handlers handlers = {on_received, on_ended, on_wrote,
                                                    on_released, on_ready, on_rests};
    struct loop *loop = listener->resolver->loop;
    uint32_t duration_ms = listener->resolver->policy->tcp.max_duration_ms;
    struct connection *connection = calloc(1, listener->protocol->size);

    if (connection == NULL)
        return false;
    *connection = (struct connection){
        .channel = {.protocol = listener->endpoint.protocol,
                    .send = send_reply,
                    .done = query_done,
                    .state_keepalive = state_keepalive},
        .protocol = listener->protocol,
        .listener = listener,
        .origin = *origin,
        .expires_at = duration_ms == 0 ? NEVER : loop_now(loop) + duration_ms * MILLISECOND,
    };
    connection->origin.channel = &connection->channel;
    if (listener->endpoint.intercepts) {
        connection->server = conntrack_find_tcp_server(fd, origin);
        connection->channel.find_server = find_server;
    }
    connection_table_add(listener->table, &connection->entry);
    list_init(&connection->handshake);
    timer_init(&connection->timer, loop, on_timer, connection);
    stream_adopt(&connection->stream, loop, &handlers, fd);
    if (listener->endpoint.protocol->uses_tls)
        begin_handshake(connection);
    mark_active(connection);
    settle(connection);
    return true;
}

static void close_entry(struct table_entry *entry)
{
    close_connection(CONTAINER_OF(entry, struct connection, entry));
}

static void resume_entry(struct table_entry *entry)
{
    settle(CONTAINER_OF(entry, struct connection, entry));
}

const struct table_handlers connection_table_handlers = {close_entry, resume_entry};

void connections_drain(struct connection_table *table)
{
    LIST_FOR_EACH (link, &table->all) {
        struct connection *connection = CONTAINER_OF(link, struct connection, entry.link);
        start_closing(connection);
        settle(connection);
    }
}

void connections_close(struct connection_table *table)
{
    LIST_FOR_EACH (link, &table->all)
        close_connection(CONTAINER_OF(link, struct connection, entry.link));
}
