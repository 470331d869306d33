/* A client that asks once, and holds each reply to what the proxy promises. */
#include "rig.h"

struct client {
    struct channel channel;
    const struct policy *policy;
    uint8_t *wire;
    struct message query;
    bool is_well_formed;
    unsigned replies;
};

static size_t waiting;

static bool has_signature_for(const struct message *reply, uint16_t type)
{
    struct reader in = message_records(reply);

    for (int i = 0; i < reply->counts[DNS_ANSWER] + reply->counts[DNS_AUTHORITY]; i++) {
        struct record record = record_read(&in);
        if (record.type == DNS_TYPE_RRSIG && record.end - record.data >= 2 &&
            load16(reply->wire + record.data) == type)
            return true;
    }
    return false;
}

static void check_secure(const struct message *reply)
{
    struct reader in = message_records(reply);

    REQUIRE(world_signatures_accepted > 0);
    REQUIRE(reply->rcode == DNS_NOERROR || reply->rcode == DNS_NXDOMAIN);
    if (!reply->edns.dnssec_ok || (reply->flags & DNS_FLAG_TC) != 0)
        return;
    REQUIRE(reply->has_dnssec_records);
    for (int i = 0; i < reply->counts[DNS_ANSWER] + reply->counts[DNS_AUTHORITY]; i++) {
        uint16_t type = record_read(&in).type;
        REQUIRE(type == DNS_TYPE_RRSIG || has_signature_for(reply, type) ||
                (type == DNS_TYPE_CNAME && has_signature_for(reply, DNS_TYPE_DNAME)));
    }
}

static void check_shape(const struct client *client, const struct message *reply)
{
    const struct message *query = &client->query;
    const struct protocol *protocol = client->channel.protocol;

    REQUIRE(reply->end == reply->size && !reply->opt_is_inside);
    REQUIRE(reply->edns.present == query->edns.present);
    REQUIRE(!reply->edns.dnssec_ok || query->edns.dnssec_ok);
    REQUIRE((reply->edns.keepalive == KEEPALIVE_TIMEOUT) ==
            (query->edns.present && protocol->socket_type == SOCK_STREAM));
    REQUIRE(reply->edns.is_padded == (query->edns.is_padded && protocol->id == PROTOCOL_TLS));
    REQUIRE(!reply->edns.is_padded || reply->size % RESPONSE_PADDING_BLOCK == 0 ||
            reply->size == DNS_MESSAGE_MAX);
    if (reply->question_size > 0 || !message_is_transfer(query)) {
        REQUIRE(reply->question_size == query->question_size);
        REQUIRE(memcmp(reply->wire + DNS_HEADER_SIZE, query->wire + DNS_HEADER_SIZE,
                       query->question_size) == 0);
    }
    if (client->policy->dnssec.validate && (reply->flags & DNS_FLAG_AD) != 0)
        check_secure(reply);
}

static void take_reply(const struct origin *origin, const uint8_t *wire, size_t size)
{
    struct client *client = CONTAINER_OF(origin->channel, struct client, channel);
    const struct message *query = &client->query;
    struct message reply;

    REQUIRE(query->size >= DNS_HEADER_SIZE && (query->flags & DNS_FLAG_QR) == 0);
    REQUIRE(size >= DNS_HEADER_SIZE && message_parse(&reply, wire, size));
    REQUIRE(reply.id == query->id && (reply.flags & DNS_FLAG_QR) != 0);
    client->replies++;
    REQUIRE(client->replies == 1 || message_is_transfer(query));
    if (client->channel.protocol->id == PROTOCOL_UDP)
        REQUIRE(size <= later(DNS_UDP_CLASSIC, query->edns.udp_size));
    if (!client->is_well_formed)
        REQUIRE(reply.rcode == DNS_FORMERR);
    else if (!message_is_opaque(query))
        check_shape(client, &reply);
}

static void finish(const struct origin *origin)
{
    struct client *client = CONTAINER_OF(origin->channel, struct client, channel);

    /* No policy of a target drops a query. */
    REQUIRE(client->replies > 0 || client->query.size < DNS_HEADER_SIZE ||
            (client->query.flags & DNS_FLAG_QR) != 0);
    waiting--;
    free(client->wire);
    free(client);
}

static uint32_t state_keepalive(struct channel *channel)
{
    (void)channel;
    return 30000;
}

static void send_query(struct resolver *resolver, uint8_t options, const uint8_t *wire, size_t size)
{
    struct client *client = calloc(1, sizeof *client);

    REQUIRE(client != NULL);
    client->channel = (struct channel){.protocol = &protocols[options % PROTOCOL_COUNT],
                                       .send = take_reply,
                                       .done = finish,
                                       .state_keepalive = state_keepalive};
    client->policy = resolver->policy;
    client->wire = exact_copy(wire, size);
    client->is_well_formed =
        size >= DNS_HEADER_SIZE && message_parse(&client->query, client->wire, size);
    waiting++;

    struct origin origin = {&client->channel, rig_address("127.0.0.1:4000"),
                            rig_address("127.0.0.1"), INTERFACE_LOOPBACK, 0};
    /* The resolver may not keep these bytes. */
    uint8_t *lent = exact_copy(wire, size);
    resolver_query(resolver, &origin, lent, size);
    free(lent);
}

static void ask_question_of(struct resolver *resolver, const struct step *step)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message response;

    if (step->size < DNS_HEADER_SIZE)
        return;
    message_parse(&response, step->bytes, step->size);
    message_begin(&out, DNS_FLAG_RD | ((step->options & ASK_CD) != 0 ? DNS_FLAG_CD : 0),
                  &response.name, response.type);
    if ((step->options & ASK_EDNS) != 0) {
        size_t length_at =
            edns_begin(&out, (step->options & ASK_SMALL) != 0 ? DNS_UDP_CLASSIC : DNS_UDP_MAX, 0,
                       (step->options & ASK_DO) != 0);
        if ((step->options & ASK_PADDED) != 0)
            edns_write_padding(&out, QUERY_PADDING_BLOCK);
        patch_length(&out, length_at);
        message_count_record(&out, DNS_ADDITIONAL);
    }
    send_query(resolver, step->options, wire, out.size);
}

void client_ask(struct resolver *resolver, const struct step *step)
{
    if (kind_of(step) == STEP_QUERY)
        send_query(resolver, step->options, step->bytes, step->size);
    else
        ask_question_of(resolver, step);
}

bool clients_are_done(void)
{
    return waiting == 0;
}
