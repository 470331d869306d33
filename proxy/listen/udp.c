/* UDP clients: queries are read, and replies written, a batch to a system call. */
#include "dnsweir/listen.h"

#include <errno.h>
#include <stdalign.h>
#include <stdlib.h>
#include <unistd.h>

enum { BATCH = 64, CONTROL_SIZE = CMSG_SPACE(sizeof(struct in6_pktinfo)) };

/* At a stop: enough to empty the socket's buffer, yet a flood cannot put the stop off. */
enum { LAST_BATCHES_MAX = 128 };

struct datagram {
    union address peer;
    struct iovec data;
    alignas(struct cmsghdr) uint8_t control[CONTROL_SIZE];
};

struct udp_listener {
    struct listener listener;
    struct channel channel;
    struct resolver *resolver;
    int fd;
    struct event readable;
    struct task flush;

    struct mmsghdr query_headers[BATCH];
    struct datagram queries[BATCH];
    struct mmsghdr reply_headers[BATCH];
    struct datagram replies[BATCH];
    unsigned reply_count;
    size_t reply_bytes_used;

    /* Pages that no datagram has reached cost no memory. */
    uint8_t reply_bytes[BATCH * DNS_UDP_MAX];
    uint8_t query_bytes[BATCH][DNS_UDP_MAX];
};

static void flush_replies(void *context)
{
    struct udp_listener *udp = context;

    for (unsigned done = 0; done < udp->reply_count;) {
        int sent = sendmmsg(udp->fd, udp->reply_headers + done, udp->reply_count - done, 0);
        if (sent <= 0) {
            /* The error is the first reply's alone. Its client will ask again. */
            stats_count(udp->resolver->stats, COUNT_SEND_FAILED);
            sent = 1;
        }
        done += (unsigned)sent;
    }
    udp->reply_count = 0;
    udp->reply_bytes_used = 0;
}

static void set_control(struct msghdr *header, int level, int type, const void *data, size_t size)
{
    struct cmsghdr *control = header->msg_control;

    header->msg_controllen = CMSG_SPACE(size);
    *control = (struct cmsghdr){.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
    memcpy(CMSG_DATA(control), data, size);
}

/* Routing picks the interface, except for a link-local source, which means nothing without one. */
static void set_source(struct msghdr *header, const struct origin *origin)
{
    if (origin->client.any.sa_family == AF_INET) {
        struct in_pktinfo info = {.ipi_spec_dst = origin->asked.v4};
        set_control(header, IPPROTO_IP, IP_PKTINFO, &info, sizeof info);
    } else if (!IN6_IS_ADDR_MULTICAST(&origin->asked.v6)) {
        struct in6_pktinfo info = {.ipi6_addr = origin->asked.v6};
        if (IN6_IS_ADDR_LINKLOCAL(&info.ipi6_addr))
            info.ipi6_ifindex = origin->interface;
        set_control(header, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof info);
    }
}

static void get_destination(struct origin *origin, struct msghdr *header)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(header);

    if (control == NULL)
        return;
    if (control->cmsg_level == IPPROTO_IP) {
        struct in_pktinfo info;
        memcpy(&info, CMSG_DATA(control), sizeof info);
        origin->asked.v4 = info.ipi_spec_dst;
        origin->interface = (unsigned)info.ipi_ifindex;
    } else {
        struct in6_pktinfo info;
        memcpy(&info, CMSG_DATA(control), sizeof info);
        origin->asked.v6 = info.ipi6_addr;
        origin->interface = info.ipi6_ifindex;
    }
}

static struct msghdr header_for(struct datagram *datagram, socklen_t peer_size, size_t control_size)
{
    return (struct msghdr){
        .msg_name = &datagram->peer,
        .msg_namelen = peer_size,
        .msg_iov = &datagram->data,
        .msg_iovlen = 1,
        .msg_control = datagram->control,
        .msg_controllen = control_size,
    };
}

static void send_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct udp_listener *udp = CONTAINER_OF(origin->channel, struct udp_listener, channel);
    struct datagram *reply = &udp->replies[udp->reply_count];
    struct msghdr *header = &udp->reply_headers[udp->reply_count].msg_hdr;

    reply->peer = origin->client;
    reply->data =
        (struct iovec){memcpy(udp->reply_bytes + udp->reply_bytes_used, wire, size), size};
    udp->reply_bytes_used += size;
    *header = header_for(reply, address_size(&reply->peer), 0);
    if (origin->interface != 0)
        set_source(header, origin);
    if (++udp->reply_count == BATCH)
        flush_replies(udp);
    else
        task_schedule(udp->resolver->loop, &udp->flush);
}

static void query_done(struct channel *channel)
{
    /* The socket outlives every query, so there is nothing to count. */
    (void)channel;
}

static void prepare_slot(struct udp_listener *udp, int slot)
{
    struct datagram *query = &udp->queries[slot];

    query->data = (struct iovec){udp->query_bytes[slot], DNS_UDP_MAX};
    udp->query_headers[slot].msg_hdr = header_for(query, sizeof query->peer, CONTROL_SIZE);
}

/* True if more may be waiting. */
static bool receive_batch(struct udp_listener *udp)
{
    int count = recvmmsg(udp->fd, udp->query_headers, BATCH, 0, NULL);

    for (int i = 0; i < count; i++) {
        struct origin origin = {.channel = &udp->channel, .client = udp->queries[i].peer};
        get_destination(&origin, &udp->query_headers[i].msg_hdr);
        resolver_query(udp->resolver, &origin, udp->query_bytes[i], udp->query_headers[i].msg_len);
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

static bool is_busy(const struct listener *listener)
{
    (void)listener;
    return false;
}

static void destroy(struct listener *listener)
{
    struct udp_listener *udp = CONTAINER_OF(listener, struct udp_listener, listener);

    event_del(&udp->readable);
    task_cancel(&udp->flush);
    close(udp->fd);
    free(udp);
}

struct listener *udp_listener_new(struct resolver *resolver, int fd)
{
    struct udp_listener *udp = calloc(1, sizeof *udp);

    if (udp == NULL)
        return NULL;
    udp->listener = (struct listener){.stop = stop, .is_busy = is_busy, .destroy = destroy};
    udp->channel =
        (struct channel){.transport = CLIENT_UDP, .send = send_reply, .done = query_done};
    udp->resolver = resolver;
    udp->fd = fd;
    for (int i = 0; i < BATCH; i++)
        prepare_slot(udp, i);
    task_init(&udp->flush, flush_replies, udp);
    event_assign(&udp->readable, resolver->loop->base, fd, EV_READ | EV_PERSIST, on_readable, udp);
    if (event_add(&udp->readable, NULL) != 0) {
        free(udp);
        return NULL;
    }
    return &udp->listener;
}
