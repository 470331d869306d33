/* The UDP transport of one server. Each attempt has its own connected socket, so the kernel picks
 * a random port, checks the source and reports ICMP errors. */
#include "server.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* One lost datagram is no sign of a dead server. */
enum { SILENCES_UNTIL_DOWN = 2 };

struct udp_pool {
    struct transport transport;
    struct server *server;
    struct list sockets;
    size_t socket_count;
    struct list backlog;
    struct task assign;
    uint64_t last_answer_at;
    unsigned silences; /* since then */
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

/* Returns the socket's attempt, which the caller ends. */
static struct attempt *close_socket(struct udp_socket *udp)
{
    struct udp_pool *pool = udp->pool;
    struct attempt *attempt = udp->attempt;

    event_del(&udp->readable);
    timer_cancel(&udp->timer);
    close(udp->fd);
    free(udp);
    list_remove(&attempt->link);
    pool->socket_count--;
    task_schedule(pool->server->upstreams->loop, &pool->assign);
    return attempt;
}

static void fail_attempt(struct attempt *attempt, int error)
{
    if (!server_is_blameless(attempt->server, error)) {
        server_failed(attempt->server, SERVER_UNREACHABLE, strerror(error));
        /* A server that was only restarting gets its TCP back at once. */
        attempt->server->udp_fallback_until = 0;
    }
    attempt_failed(attempt, ATTEMPT_FAILED);
}

static bool is_response_to(const struct attempt *attempt, struct message *response,
                           const uint8_t *wire, size_t size)
{
    if (size < DNS_HEADER_SIZE || load16(wire) != attempt->id)
        return false;
    /* A truncated response may end in the middle of a record. */
    if (!message_parse(response, wire, size) && (response->flags & DNS_FLAG_TC) == 0)
        return false;
    return attempt->query == NULL || query_matches(attempt->query, response);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct udp_socket *udp = context;
    struct udp_pool *pool = udp->pool;
    struct upstreams *upstreams = pool->server->upstreams;
    struct message response;
    ssize_t size = recv(fd, upstreams->incoming, sizeof upstreams->incoming, 0);

    (void)what;
    if (size < 0) {
        int error = errno;
        if (error != EAGAIN && error != EINTR)
            fail_attempt(close_socket(udp), error);
    } else if (is_response_to(udp->attempt, &response, upstreams->incoming, (size_t)size)) {
        pool->last_answer_at = loop_now(upstreams->loop);
        pool->silences = 0;
        attempt_answered(close_socket(udp), &response);
    } else {
        /* It may be forged, so the real one is still awaited. */
        stats_count(upstreams->stats, COUNT_UPSTREAM_MALFORMED);
    }
}

static void on_overdue(void *context)
{
    struct udp_socket *udp = context;
    struct udp_pool *pool = udp->pool;

    if (pool->last_answer_at < udp->sent_at && ++pool->silences >= SILENCES_UNTIL_DOWN)
        server_failed(pool->server, SERVER_SILENT, "no answer");
    if (udp->attempt->exchange != NULL)
        attempt_overdue(udp->attempt, true);
    else
        attempt_free(close_socket(udp));
}

static void open_socket(struct udp_pool *pool, struct attempt *attempt)
{
    struct upstreams *upstreams = pool->server->upstreams;
    const union address *peer = &pool->server->config->address;
    struct udp_socket *udp = malloc(sizeof *udp);
    int fd = -1;

    if (udp != NULL)
        fd = socket(peer->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        fail_attempt(attempt, errno);
        free(udp);
        return;
    }
    *udp = (struct udp_socket){
        .pool = pool, .attempt = attempt, .fd = fd, .sent_at = loop_now(upstreams->loop)};
    event_assign(&udp->readable, upstreams->loop->base, fd, EV_READ | EV_PERSIST, on_readable, udp);
    timer_init(&udp->timer, upstreams->loop, on_overdue, udp);
    timer_set(&udp->timer, udp->sent_at + upstreams->patience);
    attempt->carrier = udp;
    attempt->id = (uint16_t)randombytes_random();
    list_append(&pool->sockets, &attempt->link);
    pool->socket_count++;

    size_t size =
        query_render(attempt->query, upstreams->outgoing, attempt->id, attempt->edns_mode);
    if (connect(fd, &peer->any, address_size(peer)) != 0 ||
        send(fd, upstreams->outgoing, size, 0) < 0 || event_add(&udp->readable, NULL) != 0) {
        int error = errno;
        fail_attempt(close_socket(udp), error);
        return;
    }
    stats_count(upstreams->stats, COUNT_UPSTREAM_QUERIES);
}

static void assign_backlog(void *context)
{
    struct udp_pool *pool = context;
    struct server *server = pool->server;

    while (!list_is_empty(&pool->backlog) && pool->socket_count < server->config->max_in_flight &&
           pool->socket_count < server->upstreams->udp_sockets_max)
        open_socket(pool, CONTAINER_OF(list_pop(&pool->backlog), struct attempt, link));
}

static void pool_send(struct transport *transport, struct attempt *attempt)
{
    struct udp_pool *pool = pool_of(transport);

    list_append(&pool->backlog, &attempt->link);
    task_schedule(pool->server->upstreams->loop, &pool->assign);
}

static void pool_abandon(struct transport *transport, struct attempt *attempt)
{
    struct udp_socket *udp = attempt->carrier;

    if (udp == NULL) {
        list_remove(&attempt->link);
        attempt_free(attempt);
    } else if (attempt->overdue || !pool_of(transport)->server->down) {
        /* Otherwise it is the test of a server that is down, and its answer still counts. */
        attempt_free(close_socket(udp));
    }
}

static void pool_destroy(struct transport *transport)
{
    struct udp_pool *pool = pool_of(transport);

    LIST_FOR_EACH (link, &pool->sockets)
        attempt_free(close_socket(CONTAINER_OF(link, struct attempt, link)->carrier));
    task_cancel(&pool->assign);
    free(pool);
}

struct transport *udp_transport_new(struct server *server)
{
    struct udp_pool *pool = malloc(sizeof *pool);

    if (pool == NULL)
        return NULL;
    *pool =
        (struct udp_pool){.transport = {pool_send, pool_abandon, pool_destroy}, .server = server};
    list_init(&pool->sockets);
    list_init(&pool->backlog);
    task_init(&pool->assign, assign_backlog, pool);
    return &pool->transport;
}
