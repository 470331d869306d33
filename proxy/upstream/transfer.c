/* Tries a transfer's servers in turn, and relays its messages from a stream or a QRP payload. */
#include "transfer.h"

#include "dnsweir/net/framing.h"
#include "dnsweir/upstream/server_stream.h"

#include "dnsweir/dns/transfer_end.h"

#include <errno.h>
#include <stdlib.h>

/* Per worker. This also ends a transfer that goes round a forwarding loop. */
enum { TRANSFERS_MAX = 16 };

/* How often a paused transfer looks whether its client has caught up, or its server is found. */
#define CONGESTION_CHECK (5 * MILLISECOND)

/* A QRP server sends nothing until it has the whole zone. */
#define COLLECTION_MAX (120 * SECOND)

struct transfer {
    struct list link;
    struct upstreams *upstreams;
    struct candidates candidates;
    struct waiter *waiter; /* NULL once it has had its final call */
    struct timer timer;
    struct task advance;           /* to the next server, or to freeing it */
    enum upstream_failure failure; /* of the last server */
    struct transfer_end end;
    server_set tried;
    struct server *server;
    enum edns_mode edns_mode;
    bool started; /* the client has a part, so no other server can take over */
    bool paused;

    /* A TCP server sends message by message. */
    bool has_stream;
    struct stream stream;
    uint16_t id;

    /* A QRP server sends them as one payload, and without their IDs. */
    struct asker asker;
    uint64_t asked_at;
    uint8_t *payload;
    size_t payload_size;
    size_t next_message;

    uint8_t wire[];
};

static struct transfer *transfer_of(struct stream *stream)
{
    return CONTAINER_OF(stream, struct transfer, stream);
}

/* `advance` follows, once the stream is released. */
static void leave_server(struct transfer *transfer, enum upstream_failure failure)
{
    transfer->failure = failure;
    transfer->server = NULL;
    timer_cancel(&transfer->timer);
    asker_abandon_attempts(&transfer->asker);
    if (transfer->has_stream)
        stream_close(&transfer->stream);
    else
        task_schedule(transfer->upstreams->loop, &transfer->advance);
}

/* Returns the waiter, which is owed its final call. */
static struct waiter *finish(struct transfer *transfer)
{
    struct waiter *waiter = transfer->waiter;

    transfer->waiter = NULL;
    transfer->upstreams->transfer_count--;
    transfer->upstreams->reassembly_bytes -= transfer->payload_size;
    list_remove(&transfer->link);
    leave_server(transfer, transfer->failure);
    candidates_release(&transfer->candidates);
    return waiter;
}

static void fail(struct transfer *transfer, enum upstream_failure failure)
{
    struct waiter *waiter = finish(transfer);
    waiter->handlers->failed(waiter, failure);
}

static void send_query(struct transfer *transfer)
{
    struct upstreams *upstreams = transfer->upstreams;

    timer_set(&transfer->timer, loop_now(upstreams->loop) + upstreams->timeout);
    if (transfer->has_stream) {
        server_send(transfer->server, &transfer->stream, &transfer->asker.query, ++transfer->id,
                    transfer->edns_mode);
    } else if (attempt_start(&transfer->asker, transfer->server->primary, transfer->edns_mode) ==
               NULL) {
        leave_server(transfer, UPSTREAM_OVERLOADED);
    }
}

static void pace(struct transfer *transfer)
{
    struct waiter *waiter = transfer->waiter;
    struct upstreams *upstreams = transfer->upstreams;

    if (waiter->handlers->is_gone(waiter)) {
        fail(transfer, UPSTREAM_UNREACHABLE);
        return;
    }
    transfer->paused = waiter->handlers->is_congested(waiter);
    if (transfer->has_stream)
        stream_pause(&transfer->stream, transfer->paused);
    timer_set(&transfer->timer, loop_now(upstreams->loop) +
                                    (transfer->paused ? CONGESTION_CHECK : upstreams->timeout));
}

static bool belongs(const struct transfer *transfer, const struct message *response)
{
    if (transfer->started && response->question_size == 0)
        return (response->flags & DNS_FLAG_QR) != 0;
    return query_matches(&transfer->asker.query, response);
}

static void reject(struct transfer *transfer)
{
    stats_count(transfer->upstreams->stats, COUNT_UPSTREAM_MALFORMED);
    leave_server(transfer, UPSTREAM_UNREACHABLE);
}

static bool retry_without_edns(struct transfer *transfer, const struct message *response)
{
    if (transfer->started || response->rcode != DNS_FORMERR ||
        transfer->edns_mode == EDNS_MODE_NONE || query_is_opaque(&transfer->asker.query))
        return false;
    transfer->edns_mode = EDNS_MODE_NONE;
    send_query(transfer);
    return true;
}

static void relay(struct transfer *transfer, const struct message *response)
{
    struct waiter *waiter = transfer->waiter;

    transfer->started = true;
    if (transfer_end_reached(&transfer->end, response)) {
        waiter->handlers->response(finish(transfer), response, true);
        return;
    }
    waiter->handlers->response(waiter, response, false);
    pace(transfer);
}

static void take_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    struct transfer *transfer = transfer_of(stream);
    struct message response;

    if (size < DNS_HEADER_SIZE || !message_parse(&response, wire, size) ||
        response.id != transfer->id || !belongs(transfer, &response))
        reject(transfer);
    else if (!retry_without_edns(transfer, &response))
        relay(transfer, &response);
}

static void on_received(struct stream *stream)
{
    framing_deliver(stream, take_message);
}

/* The last two bytes of each message stand in for the next one's ID. */
static void relay_payload(struct transfer *transfer)
{
    while (transfer->server != NULL && !transfer->paused) {
        size_t left = earlier(transfer->payload_size - transfer->next_message, DNS_MESSAGE_MAX);
        struct message response;
        if (left < DNS_HEADER_SIZE ||
            !message_parse(&response, transfer->payload + transfer->next_message, left) ||
            !belongs(transfer, &response)) {
            transfer->started = true;
            reject(transfer);
            return;
        }
        response.size = response.end;
        transfer->next_message += response.end - DNS_ID_SIZE;
        relay(transfer, &response);
    }
}

static void on_payload(const struct attempt *attempt, const struct message *response)
{
    struct transfer *transfer = CONTAINER_OF(attempt->asker, struct transfer, asker);

    if (retry_without_edns(transfer, response))
        return;
    transfer->payload = malloc(response->size);
    if (transfer->payload == NULL) {
        leave_server(transfer, UPSTREAM_OVERLOADED);
        return;
    }
    memcpy(transfer->payload, response->wire, response->size);
    transfer->payload_size = response->size;
    transfer->upstreams->reassembly_bytes += response->size;
    relay_payload(transfer);
}

static void on_no_payload(const struct attempt *attempt, enum attempt_failure failure)
{
    (void)failure;
    leave_server(CONTAINER_OF(attempt->asker, struct transfer, asker), UPSTREAM_UNREACHABLE);
}

static bool pages_are_coming(const struct transfer *transfer)
{
    const struct attempt *attempt =
        CONTAINER_OF(transfer->asker.attempts.next, struct attempt, sibling);
    return !list_is_empty(&transfer->asker.attempts) && attempt->carrier != NULL &&
           (!attempt->needs_retry ||
            (!server_is_down(transfer->server) &&
             server_now(transfer->server) < transfer->asked_at + COLLECTION_MAX));
}

static void on_timer(void *context)
{
    struct transfer *transfer = context;

    if (transfer->server == NULL) {
        task_schedule(transfer->upstreams->loop, &transfer->advance);
        return;
    }
    if (transfer->paused || pages_are_coming(transfer)) {
        pace(transfer);
        if (transfer->payload != NULL)
            relay_payload(transfer);
        return;
    }
    stats_count(transfer->upstreams->stats, COUNT_UPSTREAM_TIMEOUTS);
    leave_server(transfer, UPSTREAM_TIMED_OUT);
}

static void on_ended(struct stream *stream, int error)
{
    if (error == EPROTO && stream->tls != NULL && !stream->is_ready) {
        struct tls_fault fault = tls_fault_of(stream->tls, strerror(error));
        server_tls_failed(transfer_of(stream)->server, &fault);
    }
    leave_server(transfer_of(stream), UPSTREAM_UNREACHABLE);
}

static void on_released(struct stream *stream)
{
    struct transfer *transfer = transfer_of(stream);

    transfer->has_stream = false;
    task_schedule(stream->loop, &transfer->advance);
}

static void ask(struct transfer *transfer, struct server *server)
{
    static const struct stream_handlers handlers = {
        .received = on_received, .ended = on_ended, .released = on_released};
    struct upstreams *upstreams = transfer->upstreams;

    transfer->server = server;
    transfer->asked_at = loop_now(upstreams->loop);
    transfer->tried |= candidates_bit(&transfer->candidates, server);
    transfer->edns_mode =
        server_edns_mode(server) == EDNS_MODE_NONE ? EDNS_MODE_NONE : EDNS_MODE_NO_KEEPALIVE;
    transfer->has_stream = !server->primary->methods->carries_transfers;
    if (transfer->has_stream)
        server_connect(server, &transfer->stream, &handlers, false);
    send_query(transfer);
}

/* The lookup has a deadline of its own, after which the server is down. */
static void await_address(struct transfer *transfer, const struct server *server)
{
    if (server_is_down(server))
        transfer->tried |= candidates_bit(&transfer->candidates, server);
    timer_set(&transfer->timer, server_now(server) + CONGESTION_CHECK);
}

static void advance(void *context)
{
    struct transfer *transfer = context;

    if (transfer->waiter == NULL) {
        free(transfer->payload);
        free(transfer);
        return;
    }
    struct server *server =
        transfer->started ? NULL : candidates_choose(&transfer->candidates, transfer->tried);
    if (server == NULL)
        fail(transfer, transfer->failure);
    else if (server->bootstrap == NULL || bootstrap_refresh(server->bootstrap))
        ask(transfer, server);
    else
        await_address(transfer, server);
}

bool upstream_transfer(struct upstreams *upstreams, const struct route *route,
                       const struct message *query, struct waiter *waiter)
{
    static const struct asker_handlers handlers = {.answered = on_payload, .failed = on_no_payload};
    struct query built;

    if (upstreams->transfer_count == TRANSFERS_MAX ||
        !upstreams_build_query(upstreams, &built, route, query, query->edns.dnssec_ok))
        return false;
    struct transfer *transfer = malloc(sizeof *transfer + built.size);
    if (transfer == NULL)
        return false;

    *transfer = (struct transfer){
        .upstreams = upstreams,
        .waiter = waiter,
        .failure = UPSTREAM_UNREACHABLE,
        .id = (uint16_t)randombytes_random(),
        .asker = {.handlers = &handlers, .query = built, .is_transfer = true},
    };
    if (!candidates_acquire(&transfer->candidates, upstreams, route)) {
        free(transfer);
        return false;
    }
    transfer->asker.query.wire = memcpy(transfer->wire, built.wire, built.size);
    list_init(&transfer->asker.attempts);
    transfer_end_init(&transfer->end, query);
    timer_init(&transfer->timer, upstreams->loop, on_timer, transfer);
    task_init(&transfer->advance, advance, transfer);
    task_schedule(upstreams->loop, &transfer->advance);
    list_append(&upstreams->transfers, &transfer->link);
    upstreams->transfer_count++;
    return true;
}

void transfers_abort(struct upstreams *upstreams)
{
    LIST_FOR_EACH (link, &upstreams->transfers)
        fail(CONTAINER_OF(link, struct transfer, link), UPSTREAM_TIMED_OUT);
}
