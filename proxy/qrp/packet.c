/* Encodes and decodes QRP's requests and responses, with their encryption and their DNS tunnel. */
#include "dnsweir/qrp/packet.h"

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/message.h"

#include <sodium.h>

enum { OPCODE_SIZE = 2, TOKEN_SIZE = 4, TOTAL_SIZE = 4, PAGES_SIZE = 14, MTU_TO_RESERVED_SIZE = 4 };
enum {
    HEAD_SIZE = OPCODE_SIZE + QRP_ID_SIZE,
    TRAILER_SIZE = TOTAL_SIZE + PAGES_SIZE,
    TUNNEL_SIZE = DNS_HEADER_SIZE + EDNS_OPT_SIZE + EDNS_OPTION_HEADER_SIZE,
    BOX_SIZE = crypto_box_MACBYTES + OPCODE_SIZE,
    PAYLOAD_MIN = DNS_HEADER_SIZE - DNS_ID_SIZE,
};

_Static_assert(QRP_PAGE_SIZE_MIN == QRP_MTU_MIN - V6_HEADER_SIZE - UDP_HEADER_SIZE - TUNNEL_SIZE -
                                        HEAD_SIZE - QRP_NONCE_SIZE - BOX_SIZE - TRAILER_SIZE,
               "the worst case");

static size_t common_overhead(const struct qrp_wrapping *wrapping)
{
    return (size_t)(wrapping->family == AF_INET ? V4_HEADER_SIZE : V6_HEADER_SIZE) +
           UDP_HEADER_SIZE + (wrapping->is_tunnelled ? TUNNEL_SIZE : 0) + HEAD_SIZE;
}

size_t qrp_request_overhead(const struct qrp_wrapping *wrapping, enum qrp_opcode opcode)
{
    return common_overhead(wrapping) + TOKEN_SIZE +
           (wrapping->shared_key != NULL ? QRP_KEY_SIZE + QRP_TAG_SIZE + BOX_SIZE : 0) +
           (opcode == QRP_FOLLOW_UP ? PAGES_SIZE : MTU_TO_RESERVED_SIZE);
}

size_t qrp_response_overhead(const struct qrp_wrapping *wrapping, enum qrp_opcode opcode)
{
    return common_overhead(wrapping) +
           (wrapping->shared_key != NULL ? QRP_NONCE_SIZE + BOX_SIZE : 0) +
           (opcode == QRP_PAGE ? TRAILER_SIZE : 0);
}

static void begin_packet(struct writer *out, const struct qrp_wrapping *wrapping, uint16_t flags,
                         uint16_t opcode, const uint8_t *id)
{
    if (wrapping->is_tunnelled) {
        uint8_t header[DNS_HEADER_SIZE] = {[HEADER_ADDITIONAL + 1] = 1};
        store16(header, wrapping->tunnel_id);
        store16(header + HEADER_FLAGS, flags);
        write_bytes(out, header, sizeof header);
        edns_begin(out, DNS_UDP_MAX, 0, false);
        write16(out, EDNS_QRP_TUNNEL);
        write16(out, 0);
    }
    write16(out, wrapping->shared_key != NULL && opcode != QRP_SETUP ? QRP_BOXED : opcode);
    write_bytes(out, id, QRP_ID_SIZE);
}

static void end_packet(struct writer *out, const struct qrp_wrapping *wrapping)
{
    if (wrapping->is_tunnelled) {
        patch_length(out, DNS_HEADER_SIZE + EDNS_OPT_SIZE - 2);
        patch_length(out, TUNNEL_SIZE - 2);
    }
}

/* Returns where the box starts. */
static size_t begin_box(struct writer *out, uint16_t opcode)
{
    static const uint8_t room_for_mac[crypto_box_MACBYTES];
    size_t start = out->size;

    write_bytes(out, room_for_mac, sizeof room_for_mac);
    write16(out, opcode);
    return start;
}

/* `second_half` is NULL in a request. */
static void make_nonce(uint8_t nonce[crypto_box_NONCEBYTES], const uint8_t *id,
                       const uint8_t *second_half)
{
    static const uint8_t zeros[QRP_NONCE_SIZE];

    memcpy(nonce, id, QRP_ID_SIZE);
    memcpy(nonce + QRP_ID_SIZE, second_half != NULL ? second_half : zeros, QRP_NONCE_SIZE);
}

static void seal_box(struct writer *out, size_t start, const uint8_t *key, const uint8_t *id,
                     const uint8_t *second_half)
{
    uint8_t nonce[crypto_box_NONCEBYTES];

    if (out->failed)
        return;
    uint8_t *text = out->wire + start + crypto_box_MACBYTES;
    make_nonce(nonce, id, second_half);
    crypto_box_detached_afternm(text, out->wire + start, text,
                                out->size - start - crypto_box_MACBYTES, nonce, key);
}

/* `in` is at the box, of at least BOX_SIZE bytes, and is left at its opcode. */
static bool open_box(struct reader *in, uint8_t *bytes, const uint8_t *key, const uint8_t *id,
                     const uint8_t *second_half)
{
    uint8_t nonce[crypto_box_NONCEBYTES];
    const uint8_t *mac = bytes + in->at;

    read_skip(in, crypto_box_MACBYTES);
    make_nonce(nonce, id, second_half);
    return crypto_box_open_detached_afternm(bytes + in->at, bytes + in->at, mac, in->size - in->at,
                                            nonce, key) == 0;
}

static void write_pages(struct writer *out, const struct qrp_pages *pages)
{
    write64(out, pages->cookie);
    write32(out, (uint32_t)pages->count << 24 | pages->page);
    write16(out, pages->page_size);
}

static void read_pages(struct reader *in, struct qrp_pages *pages)
{
    pages->cookie = read64(in);
    uint32_t word = read32(in);
    pages->count = (uint8_t)(word >> 24);
    pages->page = word & 0xffffff;
    pages->page_size = read16(in);
}

static void write_request_body(struct writer *out, const struct qrp_wrapping *wrapping,
                               const struct qrp_request *request)
{
    size_t box = 0;

    write32(out, request->token);
    if (wrapping->shared_key != NULL) {
        write_bytes(out, request->client_key, QRP_KEY_SIZE);
        write_bytes(out, request->key_tag, QRP_TAG_SIZE);
        box = begin_box(out, request->opcode);
    }
    if (request->opcode == QRP_FOLLOW_UP) {
        write_pages(out, &request->pages);
    } else {
        write16(out, request->mtu);
        write8(out, request->pages.count);
        write8(out, 0);
    }
    write_bytes(out, request->data, request->size);
    if (wrapping->shared_key != NULL)
        seal_box(out, box, wrapping->shared_key, request->id, NULL);
}

void qrp_write_request(struct writer *out, const struct qrp_wrapping *wrapping,
                       const struct qrp_request *request)
{
    begin_packet(out, wrapping, 0, request->opcode, request->id);
    if (request->opcode != QRP_SETUP)
        write_request_body(out, wrapping, request);
    end_packet(out, wrapping);
}

static void write_response_body(struct writer *out, const struct qrp_wrapping *wrapping,
                                const struct qrp_response *response, const uint8_t *nonce)
{
    size_t box = 0;

    if (wrapping->shared_key != NULL) {
        write_bytes(out, nonce, QRP_NONCE_SIZE);
        box = begin_box(out, response->opcode);
    }
    write_bytes(out, response->data, response->size);
    if (response->opcode == QRP_PAGE) {
        write32(out, response->total);
        write_pages(out, &response->pages);
    }
    if (wrapping->shared_key != NULL)
        seal_box(out, box, wrapping->shared_key, response->id, nonce);
}

void qrp_write_response(struct writer *out, const struct qrp_wrapping *wrapping,
                        const struct qrp_response *response, const uint8_t *nonce)
{
    begin_packet(out, wrapping, DNS_FLAG_QR, response->opcode, response->id);
    if (response->opcode == QRP_SETUP) {
        write32(out, response->token);
        write8(out, response->status);
    } else {
        write_response_body(out, wrapping, response, nonce);
    }
    end_packet(out, wrapping);
}

bool qrp_untunnel(uint8_t **bytes, size_t *size, bool is_response, uint16_t *tunnel_id)
{
    struct message message;
    struct edns_option option;

    if (*size < TUNNEL_SIZE || load16(*bytes + HEADER_QUESTIONS) != 0 ||
        !message_parse(&message, *bytes, *size) || !message_is_plain_query(&message) ||
        ((message.flags & DNS_FLAG_QR) != 0) != is_response)
        return false;
    for (size_t at = 0; edns_next_option(&message.edns, &at, &option);) {
        if (option.code == EDNS_QRP_TUNNEL) {
            *bytes += option.data - *bytes;
            *size = option.size;
            *tunnel_id = message.id;
            return true;
        }
    }
    return false;
}

static const uint8_t *read_field(struct reader *in, size_t size)
{
    return read_skip(in, size) ? in->wire + in->at - size : NULL;
}

enum qrp_status qrp_read_request_head(struct qrp_request *request, uint8_t *bytes, size_t size)
{
    struct reader in = {.wire = bytes, .size = size};

    *request = (struct qrp_request){.opcode = read16(&in)};
    request->id = read_field(&in, QRP_ID_SIZE);
    if (!in.failed && (request->opcode < QRP_SETUP || request->opcode > QRP_BOXED))
        return QRP_BAD_OPCODE;
    if (request->opcode != QRP_SETUP)
        request->token = read32(&in);
    if (request->opcode == QRP_BOXED) {
        request->client_key = read_field(&in, QRP_KEY_SIZE);
        request->key_tag = read_field(&in, QRP_TAG_SIZE);
    }
    request->data = bytes + in.at;
    request->size = size - in.at;
    return in.failed || (request->opcode == QRP_BOXED && request->size < BOX_SIZE)
               ? QRP_END_OF_PACKET
               : QRP_OK;
}

enum qrp_status qrp_read_request_body(struct qrp_request *request, const uint8_t *shared_key)
{
    struct reader in = {.wire = request->data, .size = request->size};

    if (request->opcode == QRP_BOXED) {
        if (!open_box(&in, request->data, shared_key, request->id, NULL))
            return QRP_BAD_AUTHENTICATION;
        request->opcode = read16(&in);
    }
    if (request->opcode == QRP_FOLLOW_UP) {
        read_pages(&in, &request->pages);
    } else if (request->opcode == QRP_INITIAL) {
        request->mtu = read16(&in);
        request->pages.count = read8(&in);
        read_skip(&in, 1);
    } else {
        return QRP_BAD_OPCODE;
    }
    request->data += in.at;
    request->size -= in.at;
    if (in.failed || request->size < PAYLOAD_MIN)
        return QRP_END_OF_PACKET;
    return request->pages.count == 0 ? QRP_BAD_FORMAT : QRP_OK;
}

bool qrp_read_response(struct qrp_response *response, uint8_t *bytes, size_t size,
                       const uint8_t *shared_key)
{
    struct reader in = {.wire = bytes, .size = size};

    *response = (struct qrp_response){.opcode = read16(&in)};
    response->id = read_field(&in, QRP_ID_SIZE);
    if (response->opcode == QRP_SETUP) {
        response->token = read32(&in);
        response->status = read8(&in);
        return !in.failed;
    }
    if (in.failed || (response->opcode == QRP_BOXED) != (shared_key != NULL))
        return false;
    if (shared_key != NULL) {
        /* With a nonce of zeros, it would be one of our own requests, reflected. */
        const uint8_t *nonce = read_field(&in, QRP_NONCE_SIZE);
        if (in.failed || size - in.at < BOX_SIZE || sodium_is_zero(nonce, QRP_NONCE_SIZE) ||
            !open_box(&in, bytes, shared_key, response->id, nonce))
            return false;
        response->opcode = read16(&in);
    }
    response->data = bytes + in.at;
    response->size = size - in.at;
    if (response->opcode == QRP_SINGLE)
        return response->size >= PAYLOAD_MIN;
    if (response->opcode != QRP_PAGE || response->size <= TRAILER_SIZE)
        return false;
    response->size -= TRAILER_SIZE;
    read_skip(&in, response->size);
    response->total = read32(&in);
    read_pages(&in, &response->pages);
    return response->total >= PAYLOAD_MIN;
}
