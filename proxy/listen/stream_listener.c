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

static bool admit(struct stream_listener *listener, int fd, const union address *client)
{
    struct origin origin = {.client = *client, .local_address = listener->endpoint.address};

    arrival_of_connection(&origin, fd);
    if (!endpoint_serves(&listener->endpoint, listener->resolver, &origin) ||
        !resolver_admits(listener->resolver, &origin, listener->endpoint.protocol))
        return false;
    if (!connection_table_admit(listener->table, client))
        return false;
    if (connection_start(listener, fd, &origin))
        return true;
    admission_leave(listener->table->admission, client);
    return false;
}

static void pause_accepting(struct stream_listener *listener)
{
    event_del(&listener->readable);
    timer_set(&listener->resume, loop_now(listener->resolver->loop) + ACCEPT_PAUSE);
}

static void resume_accepting(void *context)
{
    struct stream_listener *listener = context;

    if (event_add(&listener->readable, NULL) != 0)
        pause_accepting(listener);
}

static void accept_up_to(struct stream_listener *listener, int most)
{
    for (int i = 0; i < most; i++) {
        union address client = {0};
        socklen_t size = sizeof client;
        int accepted = accept4(event_get_fd(&listener->readable), &client.any, &size,
                               SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (accepted < 0) {
            int error = errno;
            if (error == EMFILE || error == ENFILE || error == ENOBUFS || error == ENOMEM) {
                LOG(LEVEL_WARNING, "accept_paused", LOG_TEXT("error", strerror(error)));
                pause_accepting(listener);
            }
            return;
        }
        bool admitted = admit(listener, accepted, &client);
        stats_count(listener->resolver->stats, admitted ? COUNT_TCP_ACCEPTED : COUNT_TCP_REJECTED);
        if (!admitted)
            close(accepted);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct stream_listener *listener = context;

    (void)fd;
    (void)what;
    accept_up_to(listener, listener->tls != NULL ? TLS_ACCEPTS_MAX : ACCEPTS_MAX);
}

static void stop_accepting(struct stream_listener *listener)
{
    event_del(&listener->readable);
    timer_cancel(&listener->resume);
}

static void stop(struct listener *base)
{
    struct stream_listener *listener = CONTAINER_OF(base, struct stream_listener, listener);

    /* Those in the kernel's queue may have sent queries, but over TLS not yet. */
    if (listener->tls == NULL)
        accept_up_to(listener, LISTEN_BACKLOG + 1);
    stop_accepting(listener);
}

static void drain(struct listener *base)
{
    connections_drain(CONTAINER_OF(base, struct stream_listener, listener)->table);
}

static bool is_busy(const struct listener *base)
{
    return !list_is_empty(&CONTAINER_OF(base, struct stream_listener, listener)->table->all);
}

/* One that the new policy lacks stays until the restart, and keeps its certificate. */
static void take_certificate(struct listener *base)
{
    struct stream_listener *listener = CONTAINER_OF(base, struct stream_listener, listener);
    struct tls_context *next =
        policy_certificate(listener->resolver->policy, &listener->endpoint.address);
    struct tls_context *before = listener->tls;

    if (next == NULL || !listener->endpoint.protocol->uses_tls)
        return;
    listener->tls = tls_context_hold(next);
    tls_context_release(before);
}

static void destroy(struct listener *base)
{
    struct stream_listener *listener = CONTAINER_OF(base, struct stream_listener, listener);

    stop_accepting(listener);
    connections_close(listener->table);
    tls_context_release(listener->tls);
    free(listener);
}

struct listener *stream_listener_new(struct listener_context *context,
                                     const struct endpoint *endpoint, int fd,
                                     const struct connection_protocol *protocol)
{
    struct resolver *resolver = context->resolver;
    struct stream_listener *listener = malloc(sizeof *listener);

    if (listener == NULL)
        return NULL;
    *listener = (struct stream_listener){
        .listener = {.stop = stop,
                     .drain = drain,
                     .is_busy = is_busy,
                     .follow_policy = take_certificate,
                     .destroy = destroy},
        .protocol = protocol,
        .resolver = resolver,
        .table = &context->connections,
        .endpoint = *endpoint,

    };
    take_certificate(&listener->listener);
    timer_init(&listener->resume, resolver->loop, resume_accepting, listener);
    event_assign(&listener->readable, resolver->loop->base, fd, EV_READ | EV_PERSIST, on_readable,
                 listener);
    resume_accepting(listener);
    return &listener->listener;
}
