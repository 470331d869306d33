/* Accepting the connections of one endpoint, and showing them its certificate. */
#include "arrival.h"
#include "connection.h"

#include "dnsweir/log/log.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* Per turn, so that a flood of connections leaves time for queries. */
enum { ACCEPTS_MAX = 32, TLS_ACCEPTS_MAX = 4 };

/* Without descriptors the socket stays readable, and watching it would spin the loop. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

static bool admit(struct stream_listener *tcp, int fd, const union address *client)
{
    struct origin origin = {.client = *client, .local_address = tcp->endpoint.address};

    arrival_of_connection(&origin, fd);
    if (!endpoint_serves(&tcp->endpoint, tcp->resolver, &origin) ||
        !resolver_admits(tcp->resolver, &origin, tcp->endpoint.protocol))
        return false;
    if (!connection_table_admit(tcp->table, client))
        return false;
    if (connection_start(tcp, fd, &origin))
        return true;
    admission_leave(tcp->table->admission, client);
    return false;
}

static void pause_accepting(struct stream_listener *tcp)
{
    event_del(&tcp->readable);
    timer_set(&tcp->resume, loop_now(tcp->resolver->loop) + ACCEPT_PAUSE);
}

static void resume_accepting(void *context)
{
    struct stream_listener *tcp = context;

    if (event_add(&tcp->readable, NULL) != 0)
        pause_accepting(tcp);
}

static void accept_up_to(struct stream_listener *tcp, int most)
{
    for (int i = 0; i < most; i++) {
        union address client = {0};
        socklen_t size = sizeof client;
        int accepted =
            accept4(event_get_fd(&tcp->readable), &client.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (accepted < 0) {
            int error = errno;
            if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM) {
                LOG(LEVEL_WARNING, "accept_paused", LOG_TEXT("error", strerror(error)));
                pause_accepting(tcp);
            }
            return;
        }
        bool admitted = admit(tcp, accepted, &client);
        stats_count(tcp->resolver->stats, admitted ? COUNT_TCP_ACCEPTED : COUNT_TCP_REJECTED);
        if (!admitted)
            close(accepted);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct stream_listener *tcp = context;

    (void)fd;
    (void)what;
    accept_up_to(tcp, tcp->tls != NULL ? TLS_ACCEPTS_MAX : ACCEPTS_MAX);
}

static void stop_accepting(struct stream_listener *tcp)
{
    event_del(&tcp->readable);
    timer_cancel(&tcp->resume);
}

static void stop(struct listener *listener)
{
    struct stream_listener *tcp = CONTAINER_OF(listener, struct stream_listener, listener);

    /* Those in the kernel's queue may have sent queries, but over TLS not yet. */
    if (tcp->tls == NULL)
        accept_up_to(tcp, LISTEN_BACKLOG + 1);
    stop_accepting(tcp);
    connections_drain(tcp->table);
}

static bool is_busy(const struct listener *listener)
{
    return !list_is_empty(&CONTAINER_OF(listener, struct stream_listener, listener)->table->all);
}

/* One that the new policy lacks stays until the restart, and keeps its certificate. */
static void take_certificate(struct listener *listener)
{
    struct stream_listener *tcp = CONTAINER_OF(listener, struct stream_listener, listener);
    struct tls_context *next = policy_certificate(tcp->resolver->policy, &tcp->endpoint.address);
    struct tls_context *before = tcp->tls;

    if (next == NULL || !tcp->endpoint.protocol->uses_tls)
        return;
    tcp->tls = tls_context_hold(next);
    tls_context_release(before);
}

static void destroy(struct listener *listener)
{
    struct stream_listener *tcp = CONTAINER_OF(listener, struct stream_listener, listener);

    stop_accepting(tcp);
    connections_close(tcp->table);
    tls_context_release(tcp->tls);
    free(tcp);
}

struct listener *stream_listener_new(struct listener_context *context,
                                     const struct endpoint *endpoint, int fd,
                                     const struct connection_protocol *protocol)
{
    struct resolver *resolver = context->resolver;
    struct stream_listener *tcp = malloc(sizeof *tcp);

    if (tcp == NULL)
        return NULL;
    *tcp = (struct stream_listener){
        .listener = {.stop = stop,
                     .is_busy = is_busy,
                     .follow_policy = take_certificate,
                     .destroy = destroy},
        .protocol = protocol,
        .resolver = resolver,
        .table = &context->connections,
        .endpoint = *endpoint,

    };
    take_certificate(&tcp->listener);
    timer_init(&tcp->resume, resolver->loop, resume_accepting, tcp);
    event_assign(&tcp->readable, resolver->loop->base, fd, EV_READ | EV_PERSIST, on_readable, tcp);
    resume_accepting(tcp);
    return &tcp->listener;
}
