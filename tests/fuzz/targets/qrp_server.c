/* Datagrams to a QRP listener. A packet's options have the target fill in what no mutation could
 * guess: the token, the last cookie, a box and the tunnel. */
#include "../harness/rig.h"

#include "../../../proxy/listen/qrp.h"
#include "dnsweir/qrp/assembly.h"

#include <sodium.h>
#include <unistd.h>

enum { WITH_TOKEN = 1, WITH_COOKIE = 2, IN_BOX = 4, IN_TUNNEL = 8, FROM_V6 = 16, IS_CUT = 32 };
enum { VARIANT_TUNNEL = 1, VARIANT_STRICT = 2, VARIANTS = 4 };
enum { ID_AT = 2, TOKEN_AT = ID_AT + QRP_ID_SIZE, BODY_AT = TOKEN_AT + 4 };

static const struct policy *policy;
static struct qrp_listen_config config = {.key_count = 1, .max_transfer_size = 2048};
static struct qrp_key_pair client_key;
static uint8_t shared_key[QRP_KEY_SIZE];
static uint64_t last_cookie;

void fuzz_setup(void)
{
    policy = rig_policy("{'upstreams': {'default': '192.0.2.53'}, 'cache': {'size_mb': 1}}");
    crypto_box_keypair(config.keys[0].public_key, config.keys[0].secret_key);
    crypto_box_keypair(client_key.public_key, client_key.secret_key);
    REQUIRE(crypto_box_beforenm(shared_key, config.keys[0].public_key, client_key.secret_key) == 0);
}

static void write_boxed(struct writer *out, const uint8_t *plain, size_t size)
{
    uint8_t nonce[crypto_box_NONCEBYTES] = {0};
    uint8_t mac[crypto_box_MACBYTES] = {0};

    write16(out, QRP_BOXED);
    write_bytes(out, plain + ID_AT, BODY_AT - ID_AT);
    write_bytes(out, client_key.public_key, QRP_KEY_SIZE);
    write_bytes(out, config.keys[0].public_key, QRP_TAG_SIZE);
    uint8_t *box = out->wire + out->size;
    write_bytes(out, mac, sizeof mac);
    write_bytes(out, plain, ID_AT);
    write_bytes(out, plain + BODY_AT, size - BODY_AT);
    memcpy(nonce, plain + ID_AT, QRP_ID_SIZE);
    crypto_box_easy_afternm(box, box + sizeof mac, ID_AT + size - BODY_AT, nonce, shared_key);
}

static void write_packet(struct writer *out, const struct step *step, uint32_t token)
{
    size_t size = earlier(step->size, QRP_MTU_MAX);
    uint8_t *plain = exact_copy(step->bytes, size);
    size_t length_at = 0;

    if ((step->options & WITH_TOKEN) != 0 && size >= BODY_AT)
        store32(plain + TOKEN_AT, token);
    if ((step->options & WITH_COOKIE) != 0)
        write64(&(struct writer){plain, size, earlier(BODY_AT, size), false}, last_cookie);
    if ((step->options & IN_TUNNEL) != 0) {
        write_bytes(out, (uint8_t[DNS_HEADER_SIZE]){[HEADER_ADDITIONAL + 1] = 1}, DNS_HEADER_SIZE);
        length_at = edns_begin(out, DNS_UDP_MAX, 0, false);
        write32(out, (uint32_t)EDNS_QRP_TUNNEL << 16);
    }
    if ((step->options & IN_BOX) != 0 && size >= BODY_AT)
        write_boxed(out, plain, size);
    else
        write_bytes(out, plain, size);
    if (length_at != 0) {
        patch_length(out, length_at);
        patch_length(out, length_at + EDNS_OPTION_HEADER_SIZE);
    }
    free(plain);
}

/* `request` is the head of the one that was just sent, and has no `id` if it has none. */
static void check_responses(const struct qrp_service *service, const struct qrp_request *request,
                            uint32_t token)
{
    uint8_t datagram[QRP_MTU_MAX + 1];
    unsigned count = 0;

    for (ssize_t got; (got = read(world_peer(), datagram, sizeof datagram)) > 0; count++) {
        uint8_t *bytes = datagram;
        size_t size = (size_t)got;
        struct qrp_response response;
        struct message message;

        REQUIRE(size <= QRP_MTU_MAX && count < QRP_WINDOW_MAX && request->id != NULL);
        REQUIRE(!service->is_tunnel || qrp_untunnel(&bytes, &size, true, &(uint16_t){0}));
        REQUIRE(qrp_read_response(&response, bytes, size,
                                  request->opcode == QRP_BOXED ? shared_key : NULL));
        REQUIRE(memcmp(response.id, request->id, QRP_ID_SIZE) == 0);
        if (response.opcode == QRP_SETUP) {
            REQUIRE(count == 0 && response.token == token);
            continue;
        }
        /* A forged source gets nothing larger than a status. */
        REQUIRE(request->opcode != QRP_SETUP && request->token == token);
        REQUIRE(!config.require_encryption || request->opcode == QRP_BOXED);
        if (response.opcode == QRP_PAGE) {
            REQUIRE(qrp_assembly_fits(&(struct qrp_assembly){0}, &response));
            REQUIRE(response.pages.page_size >= QRP_PAGE_SIZE_MIN);
            last_cookie = response.pages.cookie;
        } else {
            REQUIRE(
                message_parse(&message, response.data - DNS_ID_SIZE, response.size + DNS_ID_SIZE));
        }
    }
}

static void on_refused(void *context, int error)
{
    (void)context;
    REQUIRE(error == 0);
}

/* The pair of sockets has no addresses to send to. */
static void unaddress(struct send_batch *replies)
{
    for (unsigned i = 0; i < replies->count; i++)
        replies->headers[i].msg_hdr.msg_namelen = 0;
}

static void play(struct qrp_service *service, const struct input *input, size_t index)
{
    const struct step *step = &input->steps[index];
    struct origin origin = {.client =
                                rig_address((step->options & FROM_V6) != 0 ? "::1" : "127.0.0.1")};
    uint32_t token = qrp_token(&service->secrets, &origin.client, time(NULL));
    uint8_t packet[2 * QRP_MTU_MAX];
    struct writer out = {.wire = packet, .capacity = sizeof packet};
    struct qrp_request head = {0};

    write_packet(&out, step, token);
    uint8_t *lent = exact_copy(packet, out.size);
    service->datagrams.take(&service->datagrams, &origin, lent, out.size,
                            (step->options & IS_CUT) != 0);
    free(lent);
    script_answer(service->resolver, index);
    unaddress(service->replies);
    loop_run_tasks(service->replies->loop);

    uint8_t *bytes = packet;
    if (!service->is_tunnel || qrp_untunnel(&bytes, &out.size, false, &(uint16_t){0}))
        qrp_read_request_head(&head, bytes, out.size);
    check_responses(service, &head, token);
}

void fuzz_one(const struct input *input)
{
    static struct send_batch replies;
    struct loop sending = {0}; /* only for its tasks */
    size_t variant = variant_of(input, VARIANTS);
    struct endpoint endpoint = {
        .address = rig_address((variant & VARIANT_TUNNEL) != 0 ? "127.0.0.1:53" : "127.0.0.1:5400"),
        .options = &config.options};
    struct resolver *resolver = rig_start(policy);

    config.require_encryption = (variant & VARIANT_STRICT) != 0;
    config.client_keys = &client_key.public_key;
    config.client_key_count = config.require_encryption;
    last_cookie = 0;
    list_init(&sending.tasks);
    send_batch_init(&replies, &sending, socket(AF_INET, SOCK_DGRAM, 0), on_refused, NULL);
    struct datagram_service *datagrams = qrp_service_new(resolver, &endpoint, &replies);
    REQUIRE(datagrams != NULL);
    struct qrp_service *service = CONTAINER_OF(datagrams, struct qrp_service, datagrams);
    script_begin(input);
    for (size_t i = 0; i < input->count; i++) {
        if (kind_of(&input->steps[i]) == STEP_WAIT)
            world_wait(resolver->loop, wait_of(&input->steps[i]));
        else if (kind_of(&input->steps[i]) == STEP_PACKET)
            play(service, input, i);
    }
    rig_stop(resolver);
    datagrams->destroy(datagrams);
    send_batch_destroy(&replies);
    close(replies.fd);
    rig_free(resolver);
}
