/* A netfilter queue. In `nfqueue` mode it yields UDP queries, whose packets are dropped unless a
 * rule passes them. Any other packet is marked as diverted and goes on: under `bypass`, that is how
 * the firewall's rules know that the proxy runs. */
#include "dnsweir/intercept/ip_packet.h"
#include "dnsweir/listen/listen.h"
#include "dnsweir/log/log.h"
#include "dnsweir/net/send_batch.h"
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_queue/libnetfilter_queue.h>
#include <linux/netfilter.h>
#include <stdlib.h>

/* The largest query with room for IP's options, and with netlink's wrapping. */
enum { PACKET_MAX = DNS_UDP_MAX + 512, MESSAGE_MAX = PACKET_MAX + 512, VERDICT_MAX = 64 };

/* The buffer fills first, at some thousand packets, since only that overflow is reported. */
enum { BUFFER_SIZE = 4 << 20, QUEUE_LENGTH_MAX = 65536 };

enum { LAST_BATCHES_MAX = 128 };

struct queue_listener {
    struct listener listener;
    struct channel channel;
    struct listener_context *listener_context;
    struct mnl_socket *socket; /* NULL once stopped */
    uint16_t number;
    struct event readable;

    uint32_t packet_id; /* of the one being handled */
    size_t verdicts_size;
    alignas(struct nlmsghdr) char verdicts[(BATCH + 1) * VERDICT_MAX];
    struct mmsghdr headers[BATCH];
    struct iovec data[BATCH];
    alignas(struct nlmsghdr) uint8_t messages[BATCH][MESSAGE_MAX];
};

static void add_verdict(struct queue_listener *queue, int type, int verdict, uint32_t mark)
{
    struct nlmsghdr *message =
        nfq_nlmsg_put(queue->verdicts + queue->verdicts_size, type, queue->number);

    nfq_nlmsg_verdict_put(message, (int)queue->packet_id, verdict);
    if (mark != 0)
        nfq_nlmsg_verdict_put_mark(message, mark);
    queue->verdicts_size += message->nlmsg_len;
}

static void pass(struct channel *channel)
{
    add_verdict(CONTAINER_OF(channel, struct queue_listener, channel), NFQNL_MSG_VERDICT, NF_ACCEPT,
                0);
}

static void send_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct queue_listener *queue = CONTAINER_OF(origin->channel, struct queue_listener, channel);
    raw_sender_send(queue->listener_context->raw_sender, origin, wire, size);
}

static union address find_server(const struct origin *origin)
{
    return origin->local_address;
}

static uint32_t number_in(const struct nlattr *attribute)
{
    return attribute != NULL ? ntohl(mnl_attr_get_u32(attribute)) : 0;
}

/* True if the packet's verdict is given. Otherwise the batch's last verdict drops it. */
static bool take_packet(struct queue_listener *queue, struct nlattr *const *attributes)
{
    struct resolver *resolver = queue->listener_context->resolver;
    const struct nlattr *payload = attributes[NFQA_PAYLOAD];
    unsigned interface = number_in(attributes[NFQA_IFINDEX_INDEV]);
    bool unverified = (number_in(attributes[NFQA_SKB_INFO]) & NFQA_SKB_CSUM_NOTVERIFIED) != 0;
    size_t verdicts_before = queue->verdicts_size;
    struct ip_packet packet;
    bool yields_queries = resolver->policy->intercept.mode == INTERCEPT_NFQUEUE;
    bool well_formed =
        yields_queries && payload != NULL &&
        ip_packet_parse(&packet, mnl_attr_get_payload(payload), mnl_attr_get_payload_len(payload),
                        interface != 0 ? interface : number_in(attributes[NFQA_IFINDEX_OUTDEV]));

    if (!yields_queries || (well_formed && packet.protocol != IPPROTO_UDP)) {
        add_verdict(queue, NFQNL_MSG_VERDICT, NF_ACCEPT,
                    number_in(attributes[NFQA_MARK]) | MARK_DIVERTED);
    } else if (!well_formed || (unverified && !ip_packet_has_good_checksum(&packet))) {
        stats_count(resolver->stats, COUNT_MALFORMED);
    } else {
        struct origin origin = {&queue->channel, packet.source, packet.destination,
                                interface != 0 ? interface : INTERFACE_LOOPBACK};
        if (interfaces_find(resolver->interfaces, origin.interface)->is_intercepted)
            resolver_query(resolver, &origin, packet.datagram + UDP_HEADER_SIZE,
                           packet.datagram_size - UDP_HEADER_SIZE);
        else
            stats_count(resolver->stats, COUNT_DENIED);
    }
    return queue->verdicts_size != verdicts_before;
}

/* True if it leaves a packet to be dropped. */
static bool take_message(struct queue_listener *queue, const struct nlmsghdr *message, size_t size)
{
    struct nlattr *attributes[NFQA_MAX + 1] = {0};

    if (!mnl_nlmsg_ok(message, (int)size) ||
        message->nlmsg_type != (NFNL_SUBSYS_QUEUE << 8 | NFQNL_MSG_PACKET) ||
        nfq_nlmsg_parse(message, attributes) < 0 || attributes[NFQA_PACKET_HDR] == NULL)
        return false;
    const struct nfqnl_msg_packet_hdr *header = mnl_attr_get_payload(attributes[NFQA_PACKET_HDR]);
    queue->packet_id = ntohl(header->packet_id);
    return !take_packet(queue, attributes);
}

/* True if more may be waiting. */
static bool receive_batch(struct queue_listener *queue)
{
    int count = recvmmsg(mnl_socket_get_fd(queue->socket), queue->headers, BATCH, 0, NULL);
    bool drops = false;

    if (count < 0 && errno == ENOBUFS) {
        stats_count(queue->listener_context->resolver->stats, COUNT_QUEUE_OVERFLOWS);
        LOG(LEVEL_WARNING, "queue_overflow", LOG_NUMBER("queue", queue->number));
        return true;
    }
    for (int i = 0; i < count; i++)
        drops |= take_message(queue, queue->data[i].iov_base, queue->headers[i].msg_len);
    if (drops)
        add_verdict(queue, NFQNL_MSG_VERDICT_BATCH, NF_DROP, 0);
    /* If this fails, the next batch drops these packets too. */
    if (queue->verdicts_size > 0)
        mnl_socket_sendto(queue->socket, queue->verdicts, queue->verdicts_size);
    queue->verdicts_size = 0;
    return count == BATCH;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    receive_batch(context);
}

static void unbind(struct queue_listener *queue)
{
    event_del(&queue->readable);
    mnl_socket_close(queue->socket);
    queue->socket = NULL;
}

/* Lets go of the queue at once, for `bypass` or for the next proxy. */
static void stop(struct listener *listener)
{
    struct queue_listener *queue = CONTAINER_OF(listener, struct queue_listener, listener);

    for (int i = 0; i < LAST_BATCHES_MAX && receive_batch(queue); i++)
        continue;
    unbind(queue);
}

static void destroy(struct listener *listener)
{
    struct queue_listener *queue = CONTAINER_OF(listener, struct queue_listener, listener);

    if (queue->socket != NULL)
        unbind(queue);
    free(queue);
}

/* Without NFQA_CFG_F_GSO the kernel splits offloaded packets and completes their checksums. */
static bool bind_queue(struct queue_listener *queue, const struct intercept_config *config)
{
    struct nlmsghdr *request =
        nfq_nlmsg_put((char *)queue->messages[0], NFQNL_MSG_CONFIG, queue->number);

    nfq_nlmsg_cfg_put_cmd(request, AF_UNSPEC, NFQNL_CFG_CMD_BIND);
    nfq_nlmsg_cfg_put_params(
        request, config->mode == INTERCEPT_NFQUEUE ? NFQNL_COPY_PACKET : NFQNL_COPY_META,
        PACKET_MAX);
    nfq_nlmsg_cfg_put_qmaxlen(request, QUEUE_LENGTH_MAX);
    mnl_attr_put_u32(request, NFQA_CFG_MASK, htonl(NFQA_CFG_F_FAIL_OPEN));
    mnl_attr_put_u32(request, NFQA_CFG_FLAGS, htonl(config->bypass ? NFQA_CFG_F_FAIL_OPEN : 0));
    if (mnl_socket_sendto(queue->socket, request, request->nlmsg_len) < 0)
        return false;

    /* A refusal is waiting by now. Anything else is the first packet, which stays. */
    ssize_t size = recv(mnl_socket_get_fd(queue->socket), request, MESSAGE_MAX, MSG_PEEK);
    if (size <= 0 || request->nlmsg_type != NLMSG_ERROR)
        return true;
    errno = -((const struct nlmsgerr *)mnl_nlmsg_get_payload(request))->error;
    return false;
}

struct listener *queue_listener_new(struct listener_context *listener_context, uint16_t number)
{
    struct queue_listener *queue = calloc(1, sizeof *queue);

    if (queue != NULL)
        queue->socket = mnl_socket_open2(NETLINK_NETFILTER, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (queue == NULL || queue->socket == NULL) {
        free(queue);
        return NULL;
    }
    queue->listener = (struct listener){.stop = stop, .destroy = destroy};
    queue->channel = (struct channel){
        .transport = CLIENT_UDP, .send = send_reply, .find_server = find_server, .pass = pass};
    queue->listener_context = listener_context;
    queue->number = number;
    for (size_t i = 0; i < BATCH; i++) {
        queue->data[i] = (struct iovec){queue->messages[i], MESSAGE_MAX};
        queue->headers[i].msg_hdr = (struct msghdr){.msg_iov = &queue->data[i], .msg_iovlen = 1};
    }

    int fd = mnl_socket_get_fd(queue->socket);
    socket_size_buffers(fd, BUFFER_SIZE);
    event_assign(&queue->readable, listener_context->resolver->loop->base, fd, EV_READ | EV_PERSIST,
                 on_readable, queue);
    if (bind_queue(queue, &listener_context->resolver->policy->intercept) &&
        event_add(&queue->readable, NULL) == 0)
        return &queue->listener;
    int error = errno;
    destroy(&queue->listener);
    errno = error;
    return NULL;
}
