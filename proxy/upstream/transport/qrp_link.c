/* A QRP server's socket, token and key, and the matching of its responses to transactions. */
#include "constructors.h"
#include "qrp.h"

#include "dnsweir/log/log.h"
#include "dnsweir/net/send_batch.h"
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* Room for a window of pages for each of many transfers. */
enum { SOCKET_BUFFER_SIZE = 2 << 20 };

#define SETUP_GAP (100 * MILLISECOND)

/* Connected, so the kernel checks the source and reports ICMP errors. REQUESTID, not the port,
 * is what a forger would have to guess. */
struct qrp_socket {
    struct event readable;
    bool has_received;
    struct mmsghdr headers[BATCH];
    struct iovec data[BATCH];
    struct send_batch requests;
    uint8_t bytes[BATCH][QRP_MTU_MAX];
};

static struct qrp_link *link_of(struct transport *transport)
{
    return CONTAINER_OF(transport, struct qrp_link, transport);
}

struct qrp_wrapping link_wrapping(const struct qrp_link *link)
{
    return (struct qrp_wrapping){.family = link->peer.any.sa_family,
                                 .is_tunnelled = address_port(&link->peer) == DNS_PORT,
                                 .shared_key = link->is_boxed ? link->shared_key : NULL};
}

/* Returns where the transaction with this ID is linked, or would be. */
static struct transaction **slot_of(struct qrp_link *link, const uint8_t *id)
{
    struct transaction **slot = &link->transactions[load16(id) % TRANSACTION_BUCKETS];

    while (*slot != NULL && memcmp((*slot)->id, id, QRP_ID_SIZE) != 0)
        slot = &(*slot)->next_in_bucket;
    return slot;
}

void link_remember(struct qrp_link *link, struct transaction *transaction)
{
    random_take(&link->random, transaction->id, QRP_ID_SIZE);
    random_take(&link->random, &transaction->tunnel_id, sizeof transaction->tunnel_id);
    transaction->sent_at = link_now(link);
    transaction->next_in_bucket = NULL;
    *slot_of(link, transaction->id) = transaction;
}

void link_forget(struct qrp_link *link, struct transaction *transaction)
{
    struct transaction **slot = slot_of(link, transaction->id);

    if (*slot == transaction)
        *slot = transaction->next_in_bucket;
}

static void close_socket(struct qrp_link *link)
{
    if (link->socket == NULL)
        return;
    event_del(&link->socket->readable);
    send_batch_destroy(&link->socket->requests);
    close(event_get_fd(&link->socket->readable));
    free(link->socket);
    link->socket = NULL;
}

/* A full buffer or a packet too large for the path is one more loss. */
static void note_error(void *context, int error)
{
    struct qrp_link *link = context;

    if (error == EAGAIN || error == EINTR || error == ENOBUFS || error == EMSGSIZE ||
        error == EPERM)
        return;
    link->error = error;
    task_schedule(link_upstreams(link)->loop, &link->report_error);
}

static void report_error(void *context)
{
    struct qrp_link *link = context;
    /* It may only have lost its source address, and the next socket takes another. */
    bool is_stale =
        link->socket != NULL && link->socket->has_received && link->error != ECONNREFUSED;

    close_socket(link);
    if (is_stale)
        return;
    if (!server_is_blameless(link->transport.server, link->error))
        server_failed(link->transport.server, SERVER_UNREACHABLE, strerror(link->error));
    fetches_fail_unbegun(link);
}

static void take_setup_response(struct qrp_link *link, struct transaction *transaction,
                                const struct qrp_response *response)
{
    if (response->status > QRP_ADVISORY_ABOVE) {
        LOG(LEVEL_WARNING, "qrp_status", LOG_TEXT("upstream", link->transport.server->config->url),
            LOG_NUMBER("status", response->status));
    } else if (transaction->fetch == NULL && response->status == QRP_OK) {
        qrp_pace_add_trip(&link->pace, link_now(link) - transaction->sent_at);
        round_trip_add_handshake(&link->transport.server->round_trip,
                                 link_now(link) - transaction->sent_at);
        link_forget(link, transaction);
        link->token = response->token;
        if (!link->has_token) {
            link->has_token = true;
            fetches_resume(link);
        }
    } else if (transaction->fetch != NULL &&
               (response->status == QRP_BAD_TOKEN || response->status == QRP_BAD_COOKIE)) {
        link->token = response->token;
        fetch_restart(transaction->fetch, response->status == QRP_BAD_COOKIE);
    }
}

static bool take_packet(struct qrp_link *link, uint8_t *bytes, size_t size)
{
    struct qrp_wrapping wrapping = link_wrapping(link);
    struct qrp_response response;

    if ((wrapping.is_tunnelled && !qrp_untunnel(&bytes, &size, true, &wrapping.tunnel_id)) ||
        !qrp_read_response(&response, bytes, size, wrapping.shared_key))
        return false;
    struct transaction *transaction = *slot_of(link, response.id);
    if (transaction == NULL) {
        stats_count(link_upstreams(link)->stats, COUNT_QRP_REPLAYED);
        return true;
    }
    if (wrapping.is_tunnelled && wrapping.tunnel_id != transaction->tunnel_id)
        return false;
    if (response.opcode == QRP_SETUP) {
        take_setup_response(link, transaction, &response);
        return true;
    }
    link->last_response_at = link_now(link);
    if (response.size + qrp_response_overhead(&wrapping, response.opcode) > QRP_MTU_MIN)
        link->last_large_packet_at = link_now(link);
    return transaction->fetch != NULL && fetch_take_response(transaction, &response);
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct qrp_link *link = context;
    struct qrp_socket *socket = link->socket;
    int count = recvmmsg(fd, socket->headers, BATCH, 0, NULL);

    (void)what;
    if (count < 0)
        note_error(link, errno);
    socket->has_received |= count > 0;
    for (int i = 0; i < count; i++) {
        if ((socket->headers[i].msg_hdr.msg_flags & MSG_TRUNC) != 0 ||
            !take_packet(link, socket->bytes[i], socket->headers[i].msg_len))
            stats_count(link_upstreams(link)->stats, COUNT_UPSTREAM_MALFORMED);
    }
}

static bool open_socket(struct qrp_link *link)
{
    struct upstreams *upstreams = link_upstreams(link);
    int fd = socket_open(link->peer.any.sa_family, SOCK_DGRAM, 0, upstreams->socket_mark);

    if (fd < 0)
        return false;
    /* calloc would touch every page of the buffers whenever it reuses memory. */
    if (connect(fd, &link->peer.any, address_size(&link->peer)) == 0)
        link->socket = malloc(sizeof *link->socket);
    struct qrp_socket *socket = link->socket;
    if (socket == NULL) {
        socket_discard(fd);
        return false;
    }
    socket->has_received = false;
    socket_size_buffers(fd, SOCKET_BUFFER_SIZE);
    for (size_t i = 0; i < BATCH; i++) {
        socket->data[i] = (struct iovec){socket->bytes[i], QRP_MTU_MAX};
        socket->headers[i].msg_hdr = (struct msghdr){.msg_iov = &socket->data[i], .msg_iovlen = 1};
    }
    send_batch_init(&socket->requests, upstreams->loop, fd, note_error, link);
    event_assign(&socket->readable, upstreams->loop->base, fd, EV_READ | EV_PERSIST, on_readable,
                 link);
    return event_add(&socket->readable, NULL) == 0;
}

static void transmit(struct qrp_link *link, const struct transaction *transaction,
                     struct qrp_request *request)
{
    struct qrp_wrapping wrapping = link_wrapping(link);
    uint8_t packet[QRP_MTU_MAX];
    struct writer out = {.wire = packet, .capacity = sizeof packet};

    if (link->socket == NULL && !open_socket(link)) {
        note_error(link, errno);
        return;
    }
    wrapping.tunnel_id = transaction->tunnel_id;
    request->id = transaction->id;
    qrp_write_request(&out, &wrapping, request);
    memcpy(send_batch_add(&link->socket->requests, out.size, NULL, NULL, 0), packet, out.size);
}

void link_send(struct qrp_link *link, const struct transaction *transaction, uint8_t *data,
               size_t size)
{
    struct qrp_request request = {
        .opcode = transaction->mtu != 0 ? QRP_INITIAL : QRP_FOLLOW_UP,
        .token = link->token,
        .client_key = link->config->own.public_key,
        .key_tag = link->server_key,
        .mtu = transaction->mtu,
        .pages = transaction->pages,
        .data = data,
        .size = size,
    };

    transmit(link, transaction, &request);
}

void link_ask_for_token(struct qrp_link *link)
{
    if (link_now(link) < link->setup_not_before && link->socket != NULL)
        return;
    struct transaction *setup = &link->setups[link->setup_count++ % SETUPS_KEPT];
    link->setup_not_before = link_now(link) + SETUP_GAP;
    link_forget(link, setup);
    link_remember(link, setup);
    transmit(link, setup, &(struct qrp_request){.opcode = QRP_SETUP});
}

bool link_set_peer(struct qrp_link *link, uint16_t port, const uint8_t *server_key)
{
    uint8_t shared_key[QRP_KEY_SIZE] = {0};

    if (server_key != NULL &&
        crypto_box_beforenm(shared_key, server_key, link->config->own.secret_key) != 0)
        return false;
    if (link->knows_peer && address_port(&link->peer) == port &&
        sodium_memcmp(shared_key, link->shared_key, QRP_KEY_SIZE) == 0)
        return true;
    fetches_interrupt(link);
    close_socket(link);
    link->knows_peer = true;
    address_set_port(&link->peer, port);
    link->is_boxed = server_key != NULL;
    if (server_key != NULL)
        memcpy(link->server_key, server_key, QRP_KEY_SIZE);
    memcpy(link->shared_key, shared_key, QRP_KEY_SIZE);
    transport_wake(&link->transport);
    return true;
}

static void follow_path(struct transport *transport)
{
    struct qrp_link *link = link_of(transport);
    const struct server *server = transport->server;

    if (!address_same_host(&link->peer, &server->address)) {
        fetches_interrupt(link);
        close_socket(link);
        link->peer = server->address;
    } else if (link->socket != NULL &&
               !socket_source_is_current(event_get_fd(&link->socket->readable), &link->peer,
                                         server->upstreams->socket_mark)) {
        close_socket(link);
    }
}

static void take_backlog(struct transport *transport)
{
    struct qrp_link *link = link_of(transport);
    const struct server *server = link->transport.server;

    if (link->discovery != NULL)
        discovery_refresh(link->discovery);
    for (struct attempt *attempt;
         link->knows_peer && (attempt = transport_next(transport)) != NULL &&
         (attempt->is_probe ||
          link->fetch_count < transport_room_for(attempt, server->config->max_in_flight));) {
        /* The silence may be the socket's: its source address can outlive its route. */
        if (attempt->is_probe && server_is_down(server) && link->fetch_count == 0)
            close_socket(link);
        fetch_start(link, attempt);
    }
}

static void abandon(struct attempt *attempt)
{
    attempt_free(fetch_end(attempt->carrier));
}

static void destroy(struct transport *transport)
{
    struct qrp_link *link = link_of(transport);

    close_socket(link);
    task_cancel(&link->report_error);
    discovery_free(link->discovery);
    sodium_memzero(link->shared_key, sizeof link->shared_key);
    free(link);
}

struct transport *qrp_transport_new(struct server *server)
{
    static const struct transport_methods methods = {
        RECOVERS_ALONE, true, take_backlog, abandon, NULL, follow_path, NULL, destroy};
    const struct qrp_upstream_config *config = qrp_upstream_config_of(server->config->options);
    struct qrp_link *link = calloc(1, sizeof *link);

    if (link == NULL)
        return NULL;
    transport_init(&link->transport, &methods, server, PROTOCOL_QRP);
    task_init(&link->report_error, report_error, link);
    list_init(&link->fetches);
    link->config = config;
    link->peer = server->config->address;
    if (config->discovers ? (link->discovery = discovery_new(link)) != NULL
                          : link_set_peer(link, address_port(&link->peer),
                                          config->has_public_key ? config->public_key : NULL))
        return &link->transport;
    free(link);
    return NULL;
}
