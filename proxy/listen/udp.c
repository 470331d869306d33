/* UDP clients: queries are read a batch to a system call. */
#include "udp.h"
#include "arrival.h"
#include "constructors.h"
#include "raw_sender.h"

#include "dnsweir/intercept/conntrack.h"
#include "dnsweir/listen/listener.h"
#include "dnsweir/net/send_batch.h"
#include "dnsweir/net/socket.h"

#include <stdlib.h>

/* At a stop: enough to empty the socket's buffer, yet a flood cannot put the stop off. */
enum { LAST_BATCHES_MAX = 128 };

struct udp_listener {
    struct listener listener;
    struct channel channel;
    struct listener_context *context;
    struct endpoint endpoint;
    struct datagram_service *service; /* may be NULL */
    struct event readable;

    struct mmsghdr headers[BATCH];
    struct received_query {
        union address peer;
        struct iovec data;
        struct arrival_control control;
    } queries[BATCH];
    struct send_batch replies;
    uint8_t bytes[BATCH][DNS_UDP_MAX];
};

static struct udp_listener *listener_of(const struct origin *origin)
{
    return CONTAINER_OF(origin->channel, struct udp_listener, channel);
}

static bool came_by_tproxy(const struct origin *origin)
{
    return address_port(&origin->local_address) !=
           address_port(&listener_of(origin)->endpoint.address);
}

static void send_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct udp_listener *udp = listener_of(origin);

    if (udp->endpoint.intercepts && came_by_tproxy(origin)) {
        raw_sender_send(udp->context->raw_sender, origin, wire, size);
        return;
    }
    const union address *source = origin->interface != 0 ? &origin->local_address : NULL;
    memcpy(send_batch_add(&udp->replies, size, &origin->client, source, 0), wire, size);
}

static union address find_server(const struct origin *origin)
{
    struct conntrack *conntrack = listener_of(origin)->context->conntrack;

    if (conntrack == NULL || came_by_tproxy(origin))
        return origin->local_address;
    return conntrack_find_server(conntrack, origin);
}

static void prepare_slot(struct udp_listener *udp, int slot)
{
    struct received_query *query = &udp->queries[slot];

    query->data = (struct iovec){udp->bytes[slot], DNS_UDP_MAX};
    udp->headers[slot].msg_hdr = (struct msghdr){
        .msg_name = &query->peer,
        .msg_namelen = sizeof query->peer,
        .msg_iov = &query->data,
        .msg_iovlen = 1,
        .msg_control = &query->control,
        .msg_controllen = sizeof query->control,
    };
}

/* True if more may be waiting. */
static bool receive_batch(struct udp_listener *udp)
{
    struct resolver *resolver = udp->context->resolver;
    int count = recvmmsg(udp->replies.fd, udp->headers, BATCH, 0, NULL);

    for (int i = 0; i < count; i++) {
        struct origin origin = {.channel = &udp->channel,
                                .client = udp->queries[i].peer,
                                .local_address = udp->endpoint.address};
        arrival_of_datagram(&origin, &udp->headers[i].msg_hdr);
        size_t size = udp->headers[i].msg_len;
        bool is_cut = (udp->headers[i].msg_hdr.msg_flags & MSG_TRUNC) != 0;
        bool is_taken = udp->service != NULL &&
                        udp->service->take(udp->service, &origin, udp->bytes[i], size, is_cut);
        if (!is_taken && endpoint_serves(&udp->endpoint, resolver, &origin))
            resolver_query(resolver, &origin, udp->bytes[i], size);
        prepare_slot(udp, i);
    }
    return count == BATCH;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    receive_batch(context);
}

static void stop(struct listener *listener)
{
    struct udp_listener *udp = CONTAINER_OF(listener, struct udp_listener, listener);

    event_del(&udp->readable);
    for (int i = 0; i < LAST_BATCHES_MAX && receive_batch(udp); i++)
        continue;
}

static void follow_policy(struct listener *listener)
{
    struct udp_listener *udp = CONTAINER_OF(listener, struct udp_listener, listener);

    if (policy_needs_interfaces(udp->context->resolver->policy))
        socket_report_arrivals(udp->replies.fd, udp->endpoint.address.any.sa_family);
}

static void destroy(struct listener *listener)
{
    struct udp_listener *udp = CONTAINER_OF(listener, struct udp_listener, listener);

    event_del(&udp->readable);
    if (udp->service != NULL)
        udp->service->destroy(udp->service);
    send_batch_destroy(&udp->replies);
    free(udp);
}

struct listener *datagram_listener_new(struct listener_context *context,
                                       const struct endpoint *endpoint, int fd,
                                       datagram_service_maker *make_service)
{
    struct udp_listener *udp = calloc(1, sizeof *udp);

    if (udp == NULL)
        return NULL;
    udp->listener =
        (struct listener){.stop = stop, .follow_policy = follow_policy, .destroy = destroy};
    udp->channel = (struct channel){.protocol = &protocols[PROTOCOL_UDP],
                                    .send = send_reply,
                                    .find_server = endpoint->intercepts ? find_server : NULL};
    udp->context = context;
    udp->endpoint = *endpoint;
    for (int i = 0; i < BATCH; i++)
        prepare_slot(udp, i);
    send_batch_init(&udp->replies, context->resolver->loop, fd, count_failed_reply,
                    context->resolver);
    if (make_service != NULL)
        udp->service = make_service(context->resolver, endpoint, &udp->replies);
    event_assign(&udp->readable, context->resolver->loop->base, fd, EV_READ | EV_PERSIST,
                 on_readable, udp);
    if ((make_service == NULL || udp->service != NULL) && event_add(&udp->readable, NULL) == 0)
        return &udp->listener;
    destroy(&udp->listener);
    return NULL;
}

struct listener *udp_listener_new(struct listener_context *context, const struct endpoint *endpoint,
                                  int fd)
{
    return datagram_listener_new(context, endpoint, fd, NULL);
}
