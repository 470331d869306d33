#include "lane.h"

#include <unistd.h>

enum { BURSTS_PER_SOCKET = 400, REPLIES_PER_READ = 16 };

static bool is_udp(const struct lane *lane)
{
    return lane->account.endpoint.scheme == UDP;
}

static struct lane *lane_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct lane, stream);
}

void lane_init(struct lane *lane, struct loop *loop, struct tls_context *tls, const char *endpoint)
{
    account_init(&lane->account, endpoint);
    lane->loop = loop;
    lane->tls = tls;
}

static void on_datagrams(evutil_socket_t fd, short what, void *account)
{
    static uint8_t bytes[REPLIES_PER_READ][DNS_UDP_MAX];
    struct mmsghdr headers[REPLIES_PER_READ];
    struct iovec data[REPLIES_PER_READ];

    (void)what;
    for (size_t i = 0; i < REPLIES_PER_READ; i++) {
        data[i] = (struct iovec){bytes[i], sizeof *bytes};
        headers[i].msg_hdr = (struct msghdr){.msg_iov = &data[i], .msg_iovlen = 1};
    }
    for (int i = 0, count = recvmmsg(fd, headers, REPLIES_PER_READ, 0, NULL); i < count; i++)
        ledger_take_reply(account, bytes[i], headers[i].msg_len);
}

static void take_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    ledger_take_reply(&lane_of(stream)->account, wire, size);
}

static void on_received(struct stream *stream)
{
    framing_deliver(stream, take_message);
}

static void on_ended(struct stream *stream, int error)
{
    ledger_note_hang_up(&lane_of(stream)->account, error);
    stream_close(stream);
}

/* The proxy is left with queries whose client has gone. */
static void on_wrote(struct stream *stream)
{
    if (!lane_of(stream)->is_quitting)
        return;
    if (random_below(2) == 0)
        abort_on_close(stream->fd);
    ledger_abandon(&lane_of(stream)->account);
    stream_close(stream);
}

static void on_released(struct stream *stream)
{
    lane_of(stream)->is_open = false;
}

static void open_lane(struct lane *lane)
{
    static const struct stream_handlers handlers = {
        .received = on_received, .ended = on_ended, .wrote = on_wrote, .released = on_released};
    const struct endpoint *endpoint = &lane->account.endpoint;
    const union address *peer = &endpoint->address;

    lane->is_open = true;
    lane->is_quitting = false;
    lane->bursts_left = 1 + random_below(BURSTS_PER_SOCKET);
    if (is_udp(lane)) {
        int fd = open_datagram_socket(peer);
        require(connect(fd, &peer->any, address_size(peer)) == 0, endpoint->text);
        watch(lane->loop, &lane->readable, fd, on_datagrams, &lane->account);
        return;
    }
    stream_connect(&lane->stream, lane->loop, &handlers, peer, 0, false);
    if (endpoint->scheme == TLS)
        stream_secure(&lane->stream,
                      tls_connect(lane->tls, &lane->stream.output, peer, &lane->ticket), NULL);
}

void lane_close(struct lane *lane)
{
    if (lane->is_open && is_udp(lane)) {
        event_del(&lane->readable);
        close(event_get_fd(&lane->readable));
        lane->is_open = false;
    } else if (lane->is_open) {
        stream_close(&lane->stream);
    }
}

/* Only an idle lane is replaced, so that no late reply goes unchecked. */
static void renew_if_due(struct lane *lane)
{
    if (!lane->is_open || lane->bursts_left > 0 || lane->account.pending > 0)
        return;
    if (!is_udp(lane) && random_below(2) == 0)
        lane->is_quitting = true;
    else
        lane_close(lane);
}

void lane_send(struct lane *lane, unsigned count)
{
    const struct question *question;

    renew_if_due(lane);
    if (!lane->is_open)
        open_lane(lane);
    if (!is_udp(lane) && stream_is_closed(&lane->stream))
        return;
    lane->bursts_left -= lane->bursts_left > 0;
    while (count-- > 0 && (question = ledger_open(&lane->account)) != NULL) {
        if (is_udp(lane))
            send(event_get_fd(&lane->readable), question->wire, question->size, 0);
        else
            framing_send(&lane->stream, question->wire, question->size);
    }
}
