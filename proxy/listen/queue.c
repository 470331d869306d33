/* A netfilter queue. In `nfqueue` mode it yields UDP queries, whose packets are dropped unless a
 * rule passes them. Any other packet is marked as diverted and goes on: under `bypass`, that is how
 * the firewall's rules know that the proxy runs. */
#include "context.h"
#include "dnsweir/intercept/ip_packet.h"
#include "dnsweir/intercept/queue_socket.h"
#include "dnsweir/log/log.h"
#include "dnsweir/net/send_batch.h"
#include "raw_sender.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <libnetfilter_queue/libnetfilter_queue.h>
#include <linux/netfilter.h>
#include <stdlib.h>

enum { VERDICT_MAX = 64 };

enum { LAST_BATCHES_MAX = 128 };

struct queue_listener {
    struct listener listener;
    struct channel channel;
    struct listener_context *context;
    int fd;
    uint16_t number;
    struct event readable;

    uint32_t packet_id; /* of the one being handled */
    size_t verdicts_size;
    alignas(struct nlmsghdr) char verdicts[(BATCH + 1) * VERDICT_MAX];
    struct mmsghdr headers[BATCH];
    struct iovec data[BATCH];
    alignas(struct nlmsghdr) uint8_t messages[BATCH][QUEUE_MESSAGE_MAX];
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
    raw_sender_send(queue->context->raw_sender, origin, wire, size);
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
    struct resolver *resolver = queue->context->resolver;
    const struct nlattr *payload = attributes[NFQA_PAYLOAD];
    unsigned interface = number_in(attributes[NFQA_IFINDEX_INDEV]);
    bool unverified = (number_in(attributes[NFQA_SKB_INFO]) & NFQA_SKB_CSUM_NOTVERIFIED) != 0;
    size_t verdicts_before = queue->verdicts_size;
    struct ip_packet packet;
    bool yields_queries = resolver->policy->startup->intercept.mode == INTERCEPT_NFQUEUE;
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
        struct origin origin = {.channel = &queue->channel,
                                .client = packet.source,
                                .local_address = packet.destination,
                                .interface = interface != 0 ? interface : INTERFACE_LOOPBACK};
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
    int count = recvmmsg(queue->fd, queue->headers, BATCH, 0, NULL);
    bool drops = false;

    if (count < 0 && errno == ENOBUFS) {
        stats_count(queue->context->resolver->stats, COUNT_QUEUE_OVERFLOWS);
        LOG(LEVEL_WARNING, "queue_overflow", LOG_NUMBER("queue", queue->number));
        return true;
    }
    for (int i = 0; i < count; i++)
        drops |= take_message(queue, queue->data[i].iov_base, queue->headers[i].msg_len);
    if (drops)
        add_verdict(queue, NFQNL_MSG_VERDICT_BATCH, NF_DROP, 0);
    /* If this fails, the next batch drops these packets too. */
    if (queue->verdicts_size > 0)
        send(queue->fd, queue->verdicts, queue->verdicts_size, 0);
    queue->verdicts_size = 0;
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
    struct queue_listener *queue = CONTAINER_OF(listener, struct queue_listener, listener);

    for (int i = 0; i < LAST_BATCHES_MAX && receive_batch(queue); i++)
        continue;
    event_del(&queue->readable);
}

static void destroy(struct listener *listener)
{
    struct queue_listener *queue = CONTAINER_OF(listener, struct queue_listener, listener);

    event_del(&queue->readable);
    free(queue);
}

struct listener *queue_listener_new(struct listener_context *context, uint16_t number, int fd)
{
    struct queue_listener *queue = calloc(1, sizeof *queue);

    if (queue == NULL)
        return NULL;
    queue->listener = (struct listener){.stop = stop, .destroy = destroy};
    queue->channel = (struct channel){.protocol = &protocols[PROTOCOL_UDP],
                                      .send = send_reply,
                                      .find_server = find_server,
                                      .pass = pass};
    queue->context = context;
    queue->fd = fd;
    queue->number = number;
    for (size_t i = 0; i < BATCH; i++) {
        queue->data[i] = (struct iovec){queue->messages[i], QUEUE_MESSAGE_MAX};
        queue->headers[i].msg_hdr = (struct msghdr){.msg_iov = &queue->data[i], .msg_iovlen = 1};
    }
    event_assign(&queue->readable, context->resolver->loop->base, fd, EV_READ | EV_PERSIST,
                 on_readable, queue);
    if (event_add(&queue->readable, NULL) == 0)
        return &queue->listener;
    free(queue);
    return NULL;
}
