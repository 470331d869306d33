/* Clients' queries go through the real upstream code to a QRP server that the input plays. A
 * STEP_RESPONSE is served by the rules, but for losses. A STEP_PACKET is sent as it is, with the ID
 * of a recent request, and its box and tunnel. */
#include "../harness/rig.h"

#include "dnsweir/qrp/packet.h"

#include <sodium.h>
#include <unistd.h>

/* The options of a packet. The low bits choose the request. */
enum { UNWRAPPED = 128, REQUESTS_KEPT = 16 };

/* Those of a response: how often the server reads, and whether it loses or refuses. */
enum { ROUNDS = 7, LOSES_PAGES = 8, SMALL_PAGES = 16, REFUSES = 32 };

enum { VARIANT_BOXED = 1, VARIANT_TUNNEL = 2, VARIANTS = 4, TOKEN = 0x01020304, COOKIE = 7 };
enum { HEAD_SIZE = 2 + QRP_ID_SIZE };

struct asked {
    uint8_t id[QRP_ID_SIZE];
    uint16_t tunnel_id;
};

static const struct policy *policies[VARIANTS];
static struct qrp_key_pair server_key;
static uint8_t shared_keys[VARIANTS][QRP_KEY_SIZE];
static struct qrp_wrapping wrapping;
static struct asked requests[REQUESTS_KEPT];
static unsigned request_count;
static unsigned page_count;
static const uint8_t nonce[QRP_NONCE_SIZE] = {1};

void fuzz_setup(void)
{
    char key[QRP_KEY_TEXT_SIZE];
    char json[256];

    crypto_box_keypair(server_key.public_key, server_key.secret_key);
    sodium_bin2hex(key, sizeof key, server_key.public_key, QRP_KEY_SIZE);
    for (size_t i = 0; i < VARIANTS; i++) {
        bool is_boxed = (i & VARIANT_BOXED) != 0;
        snprintf(json, sizeof json,
                 "{'cache': {'size_mb': 0}, 'upstreams': {'default': {'url': 'qrp://192.0.2.53:%d',"
                 "'max_transfer_mb': 1 %s%s%s}}}",
                 (i & VARIANT_TUNNEL) != 0 ? DNS_PORT : 5400, is_boxed ? ", 'public_key': '" : "",
                 is_boxed ? key : "", is_boxed ? "'" : "");
        policies[i] = rig_policy(json);
        const uint8_t *own =
            qrp_upstream_config_of(policies[i]->groups[GROUP_DEFAULT].servers[0].options)
                ->own.public_key;
        REQUIRE(!is_boxed || crypto_box_beforenm(shared_keys[i], own, server_key.secret_key) == 0);
    }
}

static void send_response(struct qrp_response response, const struct asked *asked)
{
    uint8_t packet[QRP_MTU_MAX + 1];
    struct writer out = {.wire = packet, .capacity = sizeof packet};

    wrapping.tunnel_id = asked->tunnel_id;
    response.id = asked->id;
    qrp_write_response(&out, &wrapping, &response, nonce);
    if (!out.failed)
        send(world_peer(), packet, out.size, 0);
}

static void serve(const struct qrp_request *request, const struct asked *asked,
                  const struct step *step)
{
    struct qrp_response response = {.opcode = QRP_SINGLE, .pages = request->pages};
    struct qrp_pages *pages = &response.pages;
    size_t total = step->size - DNS_ID_SIZE;

    if (request->opcode == QRP_INITIAL)
        pages->page_size = (step->options & SMALL_PAGES) != 0 ? 16 : 600;
    if (request->opcode == QRP_INITIAL && total <= pages->page_size) {
        response.data = step->bytes + DNS_ID_SIZE;
        response.size = total;
        send_response(response, asked);
        return;
    }
    response.opcode = QRP_PAGE;
    response.total = (uint32_t)total;
    pages->cookie = COOKIE;
    if (request->opcode == QRP_INITIAL)
        pages->count = (uint8_t)earlier(pages->count, (total - 1) / pages->page_size + 1);
    for (size_t i = 0, at;
         i < pages->count && (at = (size_t)pages->page * pages->page_size) < total;
         i++, pages->page++) {
        response.data = step->bytes + DNS_ID_SIZE + at;
        response.size = earlier(pages->page_size, total - at);
        if ((step->options & LOSES_PAGES) == 0 || ++page_count % 3 != 0)
            send_response(response, asked);
    }
}

/* Checks and notes the requests that have come. With a `step`, it answers them too. */
static void take_requests(const struct step *step)
{
    uint8_t datagram[QRP_MTU_MAX];

    for (ssize_t got;
         world_peer() >= 0 && (got = read(world_peer(), datagram, sizeof datagram)) > 0;) {
        struct asked *asked = &requests[request_count++ % REQUESTS_KEPT];
        uint8_t *bytes = datagram;
        size_t size = (size_t)got;
        struct qrp_request request;
        struct message query;

        REQUIRE(size < QRP_MTU_DEFAULT);
        REQUIRE(!wrapping.is_tunnelled || qrp_untunnel(&bytes, &size, false, &asked->tunnel_id));
        REQUIRE(qrp_read_request_head(&request, bytes, size) == QRP_OK);
        memcpy(asked->id, request.id, QRP_ID_SIZE);
        if (request.opcode != QRP_SETUP) {
            /* With a key, no query leaves in the clear. */
            REQUIRE((request.opcode == QRP_BOXED) == (wrapping.shared_key != NULL));
            REQUIRE(qrp_read_request_body(&request, wrapping.shared_key) == QRP_OK);
            REQUIRE(request.pages.count <= QRP_WINDOW_MAX);
            REQUIRE(message_parse(&query, request.data - DNS_ID_SIZE, request.size + DNS_ID_SIZE));
        }
        if (step == NULL)
            continue;
        if (request.opcode == QRP_SETUP || (step->options & REFUSES) != 0)
            send_response((struct qrp_response){.opcode = QRP_SETUP,
                                                .token = TOKEN,
                                                .status = step->options >> 6},
                          asked);
        else if (step->size > DNS_ID_SIZE)
            serve(&request, asked, step);
    }
}

static void forge(const struct step *step)
{
    const struct asked *asked = &requests[(request_count - 1 - step->options) % REQUESTS_KEPT];

    if ((step->options & UNWRAPPED) != 0 || step->size < HEAD_SIZE) {
        send(world_peer(), step->bytes, step->size, 0);
        return;
    }
    struct reader in = {.wire = step->bytes, .size = step->size, .at = HEAD_SIZE};
    struct qrp_response response = {
        .opcode = load16(step->bytes), .data = step->bytes + HEAD_SIZE, .size = in.size - in.at};
    response.token = read32(&in);
    response.status = read8(&in);
    /* A page's trailer is written from its fields. One that is cut short gets zeros. */
    if (response.opcode == QRP_PAGE)
        qrp_read_response(&response, step->bytes, step->size, NULL);
    send_response(response, asked);
}

void fuzz_one(const struct input *input)
{
    size_t variant = variant_of(input, VARIANTS);
    struct resolver *resolver = rig_start(policies[variant]);

    wrapping = (struct qrp_wrapping){AF_INET, (variant & VARIANT_TUNNEL) != 0, 0,
                                     (variant & VARIANT_BOXED) != 0 ? shared_keys[variant] : NULL};
    memset(requests, 0, sizeof requests);
    request_count = page_count = 0;
    for (const struct step *step = input->steps; step < input->steps + input->count; step++) {
        switch (kind_of(step)) {
        case STEP_RESPONSE:
            for (int i = 0; i <= (step->options & ROUNDS); i++) {
                take_requests(step);
                world_wait(resolver->loop, MILLISECOND);
            }
            break;
        case STEP_PACKET:
            take_requests(NULL);
            forge(step);
            break;
        case STEP_WAIT:
            world_wait(resolver->loop, (1 + (uint64_t)step->options * step->options) * MILLISECOND);
            break;
        default:
            client_ask(resolver, step);
        }
        world_turn(resolver->loop);
    }
    rig_stop(resolver);
    rig_free(resolver);
}
