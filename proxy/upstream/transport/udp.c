/* The UDP transport of one server. Each attempt has its own connected socket, so the kernel picks
 * a random port, checks the source and reports ICMP errors. */
#include "constructors.h"

#include "dnsweir/net/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

struct udp_pool {
    struct transport transport;
    size_t socket_count;
    uint64_t last_answer_at;
};

struct udp_socket {
    struct udp_pool *pool;
    struct attempt *attempt;
    int fd;
    uint64_t sent_at;
    struct event readable;
    struct timer timer;
};

static struct udp_pool *pool_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct udp_pool, transport);
}

static void count_socket(struct udp_pool *pool, int change)
{
    const struct server *server = pool->transport.server;

    pool->socket_count += (size_t)change;
    if (server->config->is_original)
        server->upstreams->original_udp_sockets += (size_t)change;
}

/* Returns the socket's attempt, which the caller ends. */
static struct attempt *close_socket(struct udp_socket *udp)
{
    struct udp_pool *pool = udp->pool;
    struct attempt *attempt = udp->attempt;

    event_del(&udp->readable);
    timer_cancel(&udp->timer);
    close(udp->fd);
    free(udp);
    count_socket(pool, -1);
    transport_wake(&pool->transport);
    return attempt;
}

static void fail_attempt(struct attempt *attempt, int error)
{
    struct server *server = attempt->transport->server;

    if (!server_is_blameless(server, error) && server_transport(server) == attempt->transport) {
        server_failed(server, SERVER_UNREACHABLE, strerror(error));
        /* A server that was only restarting gets its TCP back at once. */
        server->fallback_until = 0;
    }
    attempt->may_have_arrived = false;
    attempt_failed(attempt, ATTEMPT_FAILED);
}

static uint64_t retry_due(const struct udp_socket *udp)
{
    const struct server *server = udp->pool->transport.server;

    return udp->sent_at + (udp->attempt->was_damaged && !udp->attempt->is_probe
                               ? damage_wait(server)
                               : server_retry_timeout(server));
}

/* It also notes a damaged one. */
static bool is_response_to(struct udp_socket *udp, struct message *response, const uint8_t *wire,
                           size_t size)
{
    struct attempt *attempt = udp->attempt;

    if (size < DNS_HEADER_SIZE || load16(wire) != attempt->id)
        return false;
    bool is_parsed = message_parse(response, wire, size);
    /* A truncated response may end in the middle of a record. */
    if (!is_parsed && (response->flags & DNS_FLAG_TC) != 0) {
        message_forget_records(response);
        is_parsed = true;
    }
    if (is_parsed && attempt_matches(attempt, response))
        return true;
    if (!attempt->was_damaged && attempt_is_damaged(attempt, response, is_parsed)) {
        attempt->was_damaged = true;
        timer_set(&udp->timer, retry_due(udp));
    }
    return false;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct udp_socket *udp = context;
    struct udp_pool *pool = udp->pool;
    struct upstreams *upstreams = pool->transport.server->upstreams;
    struct message response;
    ssize_t size = recv(fd, upstreams->incoming, sizeof upstreams->incoming, 0);

    (void)what;
    if (size < 0) {
        int error = errno;
        if (error != EAGAIN && error != EINTR)
            fail_attempt(close_socket(udp), error);
    } else if (is_response_to(udp, &response, upstreams->incoming, (size_t)size)) {
        pool->last_answer_at = loop_now(upstreams->loop);
        attempt_answered(close_socket(udp), &response);
    } else {
        /* It may be forged, so the real one is still awaited. */
        stats_count(upstreams->stats, COUNT_UPSTREAM_MALFORMED);
    }
}

static void on_retry_due(void *context)
{
    struct udp_socket *udp = context;

    if (server_now(udp->pool->transport.server) < retry_due(udp)) {
        timer_set(&udp->timer, retry_due(udp));
        return;
    }
    if (udp->pool->last_answer_at < udp->sent_at)
        probe_liveness(udp->pool->transport.server);
    attempt_retry(udp->attempt);
}

static bool transmit(struct udp_socket *udp)
{
    struct upstreams *upstreams = udp->pool->transport.server->upstreams;
    const struct attempt *attempt = udp->attempt;
    size_t size =
        query_render(&attempt->asker->query, upstreams->outgoing, attempt->id, attempt->edns_mode);

    udp->sent_at = loop_now(upstreams->loop);
    timer_set(&udp->timer, retry_due(udp));
    stats_count(upstreams->stats, COUNT_UPSTREAM_QUERIES);
    return send(udp->fd, upstreams->outgoing, size, 0) >= 0;
}

static void open_socket(struct udp_pool *pool, struct attempt *attempt)
{
    struct upstreams *upstreams = pool->transport.server->upstreams;
    const union address *peer = &pool->transport.server->address;
    struct udp_socket *udp = malloc(sizeof *udp);
    int fd = -1;

    /* Clients choose these servers, so together they get only as much as two others. */
    if (pool->transport.server->config->is_original &&
        upstreams->original_udp_sockets >= 2 * upstreams->udp_sockets_max)
        errno = EMFILE;
    else if (udp != NULL)
        fd = socket_open(peer->any.sa_family, SOCK_DGRAM, 0, upstreams->socket_mark);
    if (fd < 0) {
        fail_attempt(attempt, errno);
        free(udp);
        return;
    }
    *udp = (struct udp_socket){.pool = pool, .attempt = attempt, .fd = fd};
    event_assign(&udp->readable, upstreams->loop->base, fd, EV_READ | EV_PERSIST, on_readable, udp);
    timer_init(&udp->timer, upstreams->loop, on_retry_due, udp);
    attempt->carrier = udp;
    attempt->id = (uint16_t)randombytes_random();
    attempt->may_have_arrived = true;
    list_remove(&attempt->link);
    count_socket(pool, 1);

    if (connect(fd, &peer->any, address_size(peer)) != 0 || event_add(&udp->readable, NULL) != 0 ||
        !transmit(udp)) {
        int error = errno;
        fail_attempt(close_socket(udp), error);
    }
}

static void take_backlog(struct transport *transport)
{
    struct udp_pool *pool = pool_of(transport);
    const struct server *server = pool->transport.server;
    size_t most = earlier(server->config->max_in_flight, server->upstreams->udp_sockets_max);

    for (struct attempt *attempt;
         (attempt = transport_next(transport)) != NULL &&
         (attempt->is_probe || pool->socket_count < transport_room_for(attempt, most));)
        open_socket(pool, attempt);
}

static void abandon(struct attempt *attempt)
{
    attempt_free(close_socket(attempt->carrier));
}

/* The same port and ID, so the answer to either sending counts. A failure is one more loss. */
static void repeat(struct attempt *attempt)
{
    transmit(attempt->carrier);
}

static void follow_path(struct transport *transport)
{
    const struct server *server = transport->server;

    LIST_FOR_EACH (link, &transport->server->attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, at_server);
        struct udp_socket *udp = attempt->carrier;
        if (attempt->transport == transport && udp != NULL &&
            (server->is_moving ||
             !socket_source_is_current(udp->fd, &server->address, server->upstreams->socket_mark)))
            attempt_failed(close_socket(udp), ATTEMPT_INTERRUPTED);
    }
}

static void destroy(struct transport *transport)
{
    free(pool_of(transport));
}

struct transport *udp_transport_new(struct server *server)
{
    static const struct transport_methods methods = {
        RECOVERS_BY_REPEAT, false, take_backlog, abandon, repeat, follow_path, NULL, destroy};
    struct udp_pool *pool = calloc(1, sizeof *pool);

    if (pool == NULL)
        return NULL;
    transport_init(&pool->transport, &methods, server, PROTOCOL_UDP);
    return &pool->transport;
}
