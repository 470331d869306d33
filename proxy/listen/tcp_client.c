#include "tcp.h"

#include "dnsweir/intercept/conntrack.h"
#include "dnsweir/net/stream.h"

#include <stdlib.h>

/* Back-pressure: beyond either, the client's further queries wait in the kernel. */
enum { RUNNING_MAX = 128, UNSENT_MAX = 64 * 1024 };

/* One turn can bring many large replies, and those to running queries arrive after reading pauses.
 * Beyond this, per worker, a client is closed instead of given more than a few ordinary ones. */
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

enum phase {
    PHASE_OPEN,
    PHASE_CLOSING,   /* still takes what the client had sent before it was told to stop */
    PHASE_DRAINING,  /* answers what it has received */
    PHASE_LINGERING, /* has sent FIN */
};

struct tcp_client {
    struct stream stream;
    struct channel channel;
    struct tcp_listener *listener; /* may be gone once the channel is closed */
    struct crowd_member member;
    struct list handshake; /* in connections.handshaking */
    uint64_t handshake_deadline;
    struct origin origin;
    union address server; /* on the intercept port */
    struct timer timer;
    enum phase phase;
    bool released; /* by the stream; the last running query then frees the client */
    uint32_t running;
    size_t counted_unsent; /* its part of connections.unsent */
    uint64_t queries;
    uint64_t active_at; /* the last whole query, or progress with a reply */
    uint64_t expires_at;
    uint32_t idle_timeout_ms;
    bool timeout_stated;
};

static struct tcp_client *client_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct tcp_client, stream);
}

static const struct tcp_config *config_of(const struct tcp_client *client)
{
    return &client->listener->resolver->policy->tcp;
}

static uint32_t affordable_timeout(const struct tcp_client *client)
{
    return admission_scale_timeout(client->listener->crowd->admission,
                                   config_of(client)->idle_timeout_ms);
}

static bool has_used_its_queries(const struct tcp_client *client)
{
    return config_of(client)->max_queries != 0 && client->queries >= config_of(client)->max_queries;
}

static bool is_idle(const struct tcp_client *client)
{
    return client->running == 0 && stream_unsent(&client->stream) == 0 &&
           (has_used_its_queries(client) || !stream_has_message(&client->stream));
}

static void count_unsent(struct tcp_client *client, size_t unsent)
{
    client->listener->crowd->unsent += unsent - client->counted_unsent;
    client->counted_unsent = unsent;
}

static void end_handshake(struct tcp_client *client, enum counter outcome)
{
    if (list_is_empty(&client->handshake))
        return;
    list_remove(&client->handshake);
    client->listener->crowd->handshake_count--;
    stats_count(client->listener->resolver->stats, outcome);
}

static void close_client(struct tcp_client *client)
{
    end_handshake(client, COUNT_TLS_FAILED);
    count_unsent(client, 0);
    client->channel.closed = true;
    timer_cancel(&client->timer);
    crowd_leave(client->listener->crowd, &client->member);
    admission_leave(client->listener->crowd->admission, &client->origin.client);
    stream_close(&client->stream);
}

static void start_draining(struct tcp_client *client)
{
    if (client->phase >= PHASE_DRAINING)
        return;
    client->phase = PHASE_DRAINING;
    stream_stop_reading(&client->stream);
}

static void start_closing(struct tcp_client *client)
{
    if (client->phase != PHASE_OPEN)
        return;
    client->phase = PHASE_CLOSING;
    client->expires_at = earlier(client->expires_at, loop_now(client->stream.loop) + CLOSING_GRACE);
}

/* When the client is closed unless something happens. Running queries have their own deadline. */
static uint64_t close_time(const struct tcp_client *client)
{
    if (client->phase == PHASE_LINGERING)
        return client->active_at + LINGER;
    if (!list_is_empty(&client->handshake))
        return client->handshake_deadline;
    if (stream_unsent(&client->stream) > 0)
        return client->active_at + config_of(client)->idle_timeout_ms * MILLISECOND;
    return is_idle(client) && client->phase != PHASE_CLOSING
               ? client->active_at + client->idle_timeout_ms * MILLISECOND
               : NEVER;
}

/* Brings flow control, phase and timer in line with the client's state. */
static void settle(struct tcp_client *client)
{
    if (client->phase == PHASE_CLOSING && is_idle(client) && !stream_has_unread(&client->stream))
        start_draining(client);
    if (client->phase == PHASE_DRAINING && is_idle(client)) {
        if (client->stream.input_ended) {
            close_client(client);
            return;
        }
        client->phase = PHASE_LINGERING;
        client->active_at = loop_now(client->stream.loop);
        stream_finish(&client->stream);
    }
    count_unsent(client, stream_unsent(&client->stream));
    client->channel.congested = stream_unsent(&client->stream) > UNSENT_MAX;
    stream_pause(&client->stream, client->channel.congested || client->running >= RUNNING_MAX ||
                                      has_used_its_queries(client) ||
                                      crowd_defers(&client->member));
    crowd_set_spare(client->listener->crowd, &client->member,
                    is_idle(client) || client->stream.write_blocked);
    timer_set(&client->timer, earlier(close_time(client),
                                      client->phase < PHASE_DRAINING ? client->expires_at : NEVER));
}

static void mark_active(struct tcp_client *client)
{
    uint32_t least = (uint32_t)earlier(config_of(client)->idle_timeout_ms, UNSTATED_TIMEOUT_MIN_MS);

    client->active_at = loop_now(client->stream.loop);
    crowd_note_activity(client->listener->crowd, &client->member);
    /* A stated timeout is a promise, which only another statement changes. */
    if (!client->timeout_stated) {
        uint32_t affordable = affordable_timeout(client);
        client->idle_timeout_ms = affordable > least ? affordable : least;
    }
}

static uint32_t state_keepalive(struct channel *channel)
{
    struct tcp_client *client = CONTAINER_OF(channel, struct tcp_client, channel);
    uint64_t now = loop_now(client->stream.loop);
    uint64_t timeout = 0;

    if (client->phase == PHASE_OPEN && now < client->expires_at)
        timeout = earlier(affordable_timeout(client), (client->expires_at - now) / MILLISECOND);
    client->idle_timeout_ms = (uint32_t)(timeout - timeout % KEEPALIVE_UNIT_MS);
    client->timeout_stated = true;
    if (client->idle_timeout_ms == 0)
        start_closing(client);
    return client->idle_timeout_ms;
}

static void send_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct tcp_client *client = CONTAINER_OF(origin->channel, struct tcp_client, channel);

    if (client->listener->crowd->unsent > ALL_UNSENT_MAX &&
        stream_unsent(&client->stream) + size > UNSENT_ALWAYS_ALLOWED) {
        stats_count(client->listener->resolver->stats, COUNT_SEND_FAILED);
        close_client(client);
        return;
    }
    if (stream_unsent(&client->stream) == 0)
        mark_active(client);
    stream_send(&client->stream, wire, size);
    settle(client);
}

static union address find_server(const struct origin *origin)
{
    return CONTAINER_OF(origin->channel, struct tcp_client, channel)->server;
}

static void query_done(struct channel *channel)
{
    struct tcp_client *client = CONTAINER_OF(channel, struct tcp_client, channel);

    client->running--;
    if (!channel->closed)
        settle(client);
    else if (client->released && client->running == 0)
        free(client);
}

static void on_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    struct tcp_client *client = client_of(stream);

    client->running++;
    client->queries++;
    if (message_may_be_query(wire, size))
        mark_active(client);
    crowd_count_query(client->listener->crowd, &client->member, stream_has_message(stream));
    if (has_used_its_queries(client))
        start_draining(client);
    settle(client);
    /* A client that uses Nagle's algorithm holds its next query until this one is acknowledged. */
    stream_acknowledge(stream);
    resolver_query(client->listener->resolver, &client->origin, wire, size);
}

static void on_ended(struct stream *stream, int error)
{
    struct tcp_client *client = client_of(stream);

    if (error != 0 || client->phase == PHASE_LINGERING) {
        close_client(client);
        return;
    }
    start_draining(client);
    settle(client);
}

static void on_wrote(struct stream *stream)
{
    mark_active(client_of(stream));
    settle(client_of(stream));
}

static void on_ready(struct stream *stream)
{
    end_handshake(client_of(stream), COUNT_TLS_HANDSHAKES);
    on_wrote(stream);
}

static void on_rests(struct stream *stream)
{
    struct tcp_client *client = client_of(stream);
    size_t closed =
        crowd_set_buffered(client->listener->crowd, &client->member, stream_trim(stream));

    while (closed-- > 0)
        stats_count(client->listener->resolver->stats, COUNT_TCP_SHED);
    settle(client);
}

static void on_released(struct stream *stream)
{
    struct tcp_client *client = client_of(stream);

    client->released = true;
    if (client->running == 0)
        free(client);
}

static void on_timer(void *context)
{
    struct tcp_client *client = context;

    if (close_time(client) <= loop_now(client->stream.loop)) {
        close_client(client);
        return;
    }
    start_draining(client);
    settle(client);
}

/* A client that floods the proxy with handshakes pushes out its own. */
static void make_room_for_handshake(struct connection_table *crowd, const union address *newcomer)
{
    struct list *victim = crowd->handshaking.next;

    LIST_FOR_EACH (link, &crowd->handshaking) {
        if (address_same_host(&CONTAINER_OF(link, struct tcp_client, handshake)->origin.client,
                              newcomer)) {
            victim = link;
            break;
        }
    }
    close_client(CONTAINER_OF(victim, struct tcp_client, handshake));
}

static void begin_handshake(struct tcp_client *client)
{
    struct connection_table *crowd = client->listener->crowd;

    if (crowd->handshake_count == HANDSHAKES_MAX)
        make_room_for_handshake(crowd, &client->origin.client);
    list_append(&crowd->handshaking, &client->handshake);
    crowd->handshake_count++;
    client->handshake_deadline =
        loop_now(client->stream.loop) +
        earlier(HANDSHAKE_TIMEOUT, config_of(client)->idle_timeout_ms * MILLISECOND);
    stream_secure(&client->stream, tls_accept(client->listener->tls, &client->stream.output));
}

bool tcp_client_start(struct tcp_listener *listener, int fd, const struct origin *origin)
{
    static const struct stream_handlers handlers = {on_message,  on_ended, on_wrote,
                                                    on_released, on_ready, on_rests};
    struct loop *loop = listener->resolver->loop;
    uint32_t duration_ms = listener->resolver->policy->tcp.max_duration_ms;
    struct tcp_client *client = malloc(sizeof *client);

    if (client == NULL)
        return false;
    *client = (struct tcp_client){
        .channel = {.transport = listener->endpoint.transport,
                    .send = send_reply,
                    .done = query_done,
                    .state_keepalive = state_keepalive},
        .listener = listener,
        .origin = *origin,
        .expires_at = duration_ms == 0 ? NEVER : loop_now(loop) + duration_ms * MILLISECOND,
    };
    client->origin.channel = &client->channel;
    if (listener->endpoint.intercepts) {
        client->server = conntrack_find_tcp_server(fd, origin);
        client->channel.find_server = find_server;
    }
    crowd_join(listener->crowd, &client->member);
    list_init(&client->handshake);
    timer_init(&client->timer, loop, on_timer, client);
    stream_adopt(&client->stream, loop, &handlers, fd);
    if (listener->endpoint.transport == CLIENT_TLS)
        begin_handshake(client);
    mark_active(client);
    settle(client);
    return true;
}

void tcp_client_close(struct crowd_member *member)
{
    close_client(CONTAINER_OF(member, struct tcp_client, member));
}

void tcp_client_resume(struct crowd_member *member)
{
    settle(CONTAINER_OF(member, struct tcp_client, member));
}

void tcp_clients_drain(struct connection_table *crowd)
{
    LIST_FOR_EACH (link, &crowd->all) {
        struct tcp_client *client = CONTAINER_OF(link, struct tcp_client, member.link);
        start_closing(client);
        settle(client);
    }
}

void tcp_clients_close(struct connection_table *crowd)
{
    LIST_FOR_EACH (link, &crowd->all)
        close_client(CONTAINER_OF(link, struct tcp_client, member.link));
}
