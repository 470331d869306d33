/* Takes a checked QRP request through the resolver, and sends its answer whole or in pages. */
#include "qrp.h"

#include "dnsweir/log/log.h"
#include "dnsweir/net/socket.h"
#include "dnsweir/util/buffer.h"

#include <sodium.h>
#include <stdlib.h>

/* Long enough for the follow-ups of one turn, short enough to follow an ICMP error at once. */
#define PATH_MEMORY (10 * MILLISECOND)

/* A request that waits for the resolver. */
struct call {
    struct channel channel;
    struct qrp_caller caller;
    bool is_follow_up;
    uint16_t mtu;
    struct qrp_pages pages;
    uint64_t request_hash;
    uint64_t id_hash;
    uint64_t transfer_hash; /* the same for all of one client's requests for a zone */
    bool is_transfer;
    struct buffer messages; /* of a transfer, without their IDs */
};

static struct stats *stats_of(const struct qrp_caller *caller)
{
    return caller->service->resolver->stats;
}

static struct qrp_wrapping wrapping_of(const struct qrp_caller *caller)
{
    return (struct qrp_wrapping){caller->origin.client.any.sa_family, caller->service->is_tunnel,
                                 caller->tunnel_id, caller->is_boxed ? caller->shared_key : NULL};
}

static void transmit(const struct qrp_caller *caller, struct qrp_response *response)
{
    const struct origin *origin = &caller->origin;
    struct qrp_wrapping wrapping = wrapping_of(caller);
    uint8_t packet[QRP_MTU_MAX];
    struct writer out = {.wire = packet, .capacity = sizeof packet};
    uint8_t nonce[QRP_NONCE_SIZE] = {0};

    while (caller->is_boxed && sodium_is_zero(nonce, sizeof nonce))
        random_take(&caller->service->random, nonce, sizeof nonce);
    response->id = caller->id;
    qrp_write_response(&out, &wrapping, response, nonce);
    memcpy(send_batch_add(caller->service->replies, out.size, &origin->client,
                          origin->interface != 0 ? &origin->local_address : NULL, 0),
           packet, out.size);
}

static enum counter counter_for(enum qrp_status status)
{
    switch (status) {
    case QRP_OK:
        return COUNT_QRP_SETUPS;
    case QRP_BAD_TOKEN:
        return COUNT_QRP_BAD_TOKEN;
    case QRP_BAD_COOKIE:
        return COUNT_QRP_BAD_COOKIE;
    case QRP_BAD_KEY_TAG:
    case QRP_BAD_AUTHENTICATION:
        return COUNT_QRP_UNAUTHENTICATED;
    default:
        return COUNT_QRP_MALFORMED;
    }
}

void qrp_send_status(const struct qrp_caller *caller, enum qrp_status status)
{
    struct qrp_response response = {
        .opcode = QRP_SETUP,
        .token = qrp_token(&caller->service->secrets, &caller->origin.client, time(NULL)),
        .status = (uint8_t)status,
    };

    stats_count(stats_of(caller), counter_for(status));
    transmit(caller, &response);
}

/* `mtu`, brought within the protocol's range and what the kernel knows of the path. */
static size_t usable_mtu(const struct qrp_caller *caller, size_t mtu)
{
    struct qrp_service *service = caller->service;
    uint64_t now = loop_now(service->resolver->loop);

    if (mtu <= QRP_MTU_MIN)
        return QRP_MTU_MIN;
    if (now >= service->last_path.known_until ||
        !address_same_host(&service->last_path.client, &caller->origin.client)) {
        service->last_path.client = caller->origin.client;
        service->last_path.mtu = socket_path_mtu(&caller->origin.client);
        service->last_path.known_until = now + PATH_MEMORY;
    }
    mtu = earlier(earlier(mtu, service->last_path.mtu), QRP_MTU_MAX);
    return mtu > QRP_MTU_MIN ? mtu : QRP_MTU_MIN;
}

static void send_pages(const struct qrp_caller *caller, struct qrp_pages pages,
                       const uint8_t *payload, size_t size)
{
    size_t page_count = (size + pages.page_size - 1) / pages.page_size;
    struct qrp_response response = {.opcode = QRP_PAGE, .total = (uint32_t)size, .pages = pages};

    if (pages.page >= page_count) {
        qrp_send_status(caller, QRP_BAD_PAGE);
        return;
    }
    response.pages.count =
        (uint8_t)earlier(earlier(pages.count, QRP_WINDOW_MAX), page_count - pages.page);
    for (unsigned i = 0; i < response.pages.count; i++, response.pages.page++) {
        size_t offset = (size_t)response.pages.page * pages.page_size;
        response.data = (uint8_t *)payload + offset;
        response.size = earlier(pages.page_size, size - offset);
        transmit(caller, &response);
    }
}

static void respond(const struct call *call, const uint8_t *payload, size_t size)
{
    const struct qrp_caller *caller = &call->caller;
    struct qrp_wrapping wrapping = wrapping_of(caller);
    struct qrp_pages pages = call->pages;
    size_t whole = size + qrp_response_overhead(&wrapping, QRP_SINGLE);

    if (!call->is_follow_up) {
        size_t mtu = usable_mtu(caller, earlier(call->mtu, whole));
        if (whole <= mtu) {
            transmit(caller, &(struct qrp_response){
                                 .opcode = QRP_SINGLE, .data = (uint8_t *)payload, .size = size});
            return;
        }
        pages.page_size = (uint16_t)(mtu - qrp_response_overhead(&wrapping, QRP_PAGE));
    }
    pages.cookie = qrp_cookie(&caller->service->secrets, payload, size);
    if (call->is_follow_up && pages.cookie != call->pages.cookie) {
        qrp_send_status(caller, QRP_BAD_COOKIE);
        return;
    }
    qrp_store_add(&caller->service->store, pages.cookie, call->request_hash, payload, size);
    send_pages(caller, pages, payload, size);
}

/* Leaves only a header, which says SERVFAIL. */
static void fail_transfer(struct call *call)
{
    uint8_t header[DNS_HEADER_SIZE - DNS_ID_SIZE] = {DNS_FLAG_QR >> 8, DNS_SERVFAIL};

    LOG(LEVEL_WARNING, "qrp_transfer_too_large",
        LOG_NUMBER("max_transfer_mb", call->caller.service->config->max_transfer_size >> 20));
    buffer_clear(&call->messages);
    call->channel.closed = true;
    respond(call, header, sizeof header);
}

static void take_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct call *call = CONTAINER_OF(origin->channel, struct call, channel);
    struct message message;
    uint8_t *room = NULL;

    if (!call->is_transfer) {
        respond(call, wire + DNS_ID_SIZE, size - DNS_ID_SIZE);
        return;
    }
    /* Nothing but its records tells where one message ends. */
    size = (message_parse(&message, wire, size) ? message.end : size) - DNS_ID_SIZE;
    if (buffer_size(&call->messages) + size <= call->caller.service->config->max_transfer_size)
        room = buffer_reserve(&call->messages, size);
    if (room == NULL) {
        fail_transfer(call);
        return;
    }
    memcpy(room, wire + DNS_ID_SIZE, size);
    call->messages.end += size;
}

static void end_pending(struct qrp_guard *guard, uint64_t hash)
{
    if (qrp_guard_recent(guard, hash)->hash == hash)
        qrp_guard_recent(guard, hash)->is_pending = false;
}

static void finish(const struct origin *origin)
{
    struct call *call = CONTAINER_OF(origin->channel, struct call, channel);

    if (buffer_size(&call->messages) > 0)
        respond(call, call->messages.bytes + call->messages.start, buffer_size(&call->messages));
    end_pending(&call->caller.service->guard, call->id_hash);
    if (call->is_transfer)
        end_pending(&call->caller.service->guard, call->transfer_hash);
    buffer_clear(&call->messages);
    free(call);
}

/* A client may repeat a request whose response was lost. But no lookup is made twice at once, no
 * UPDATE is made twice, and a box is not answered to another address. */
static bool is_replay(const struct call *call, uint32_t token, bool is_repeatable)
{
    struct qrp_guard *guard = &call->caller.service->guard;
    struct qrp_recent_request *recent = qrp_guard_recent(guard, call->id_hash);
    struct qrp_recent_request *transfer = qrp_guard_recent(guard, call->transfer_hash);

    if (recent->hash == call->id_hash &&
        (recent->token == token ? recent->is_pending || !is_repeatable : call->caller.is_boxed))
        return true;
    if (call->is_transfer && transfer->hash == call->transfer_hash && transfer->is_pending)
        return true;
    *recent = (struct qrp_recent_request){call->id_hash, token, true};
    if (call->is_transfer)
        *transfer = (struct qrp_recent_request){call->transfer_hash, token, true};
    return false;
}

static void resolve(struct call *call, const struct qrp_request *request)
{
    struct qrp_service *service = call->caller.service;
    uint8_t *wire = request->data - DNS_ID_SIZE;
    size_t size = DNS_ID_SIZE + request->size;
    struct message query;

    store16(wire, 0);
    call->is_transfer = message_parse(&query, wire, size) && message_is_transfer(&query);
    if (call->is_follow_up && !flags_are_repeatable(query.flags)) {
        qrp_send_status(&call->caller, QRP_BAD_COOKIE);
        return;
    }
    call->id_hash =
        call->request_hash ^ qrp_hash(service->guard.hash_key, request->id, QRP_ID_SIZE);
    call->transfer_hash = call->request_hash ^ request->token;
    struct call *kept = malloc(sizeof *kept);
    if (kept == NULL || is_replay(call, request->token, flags_are_repeatable(query.flags))) {
        stats_count(service->resolver->stats, kept == NULL ? COUNT_OVERLOADED : COUNT_QRP_REPLAYED);
        free(kept);
        return;
    }
    *kept = *call;
    kept->channel =
        (struct channel){.protocol = &protocols[PROTOCOL_QRP], .send = take_reply, .done = finish};
    kept->caller.origin.channel = &kept->channel;
    struct origin origin = kept->caller.origin;
    resolver_query(service->resolver, &origin, wire, size);
}

/* Pages that the path can no longer carry get the status that starts a transfer anew. */
static enum qrp_status check_page_size(const struct qrp_caller *caller, uint16_t page_size)
{
    struct qrp_wrapping wrapping = wrapping_of(caller);
    size_t mtu = page_size + qrp_response_overhead(&wrapping, QRP_PAGE);

    if (page_size < QRP_PAGE_SIZE_MIN || mtu > QRP_MTU_MAX)
        return QRP_BAD_PAGE_SIZE;
    return mtu > usable_mtu(caller, mtu) ? QRP_BAD_COOKIE : QRP_OK;
}

void qrp_call(const struct qrp_caller *caller, const struct qrp_request *request)
{
    struct qrp_service *service = caller->service;
    struct call call = {
        .caller = *caller,
        .is_follow_up = request->opcode == QRP_FOLLOW_UP,
        .mtu = request->mtu,
        .pages = request->pages,
        .request_hash = qrp_hash(service->guard.hash_key, request->data, request->size),
    };

    if (!call.is_follow_up) {
        resolve(&call, request);
        return;
    }
    enum qrp_status status = check_page_size(caller, request->pages.page_size);
    const struct qrp_stored *stored =
        qrp_store_find(&service->store, call.pages.cookie, call.request_hash);
    stats_count(stats_of(caller), COUNT_QRP_FOLLOW_UPS);
    if (status != QRP_OK)
        qrp_send_status(caller, status);
    else if (stored != NULL)
        send_pages(caller, call.pages, stored->payload, stored->size);
    else
        resolve(&call, request);
}
