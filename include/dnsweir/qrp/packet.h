/* QRP's packets, boxes and tunnel, as docs/qrp.md lays them out. No I/O. */
#pragma once

#include "dnsweir/dns/wire.h"
#include "dnsweir/qrp/config.h"

enum { QRP_ID_SIZE = 12, QRP_NONCE_SIZE = 12, QRP_TAG_SIZE = 4 };

/* The least PAGESIZE that a server hands out: MTU 600, IPv6, the tunnel and a box. */
enum { QRP_PAGE_SIZE_MIN = 463 };

/* Requests and responses share the numbers. */
enum qrp_opcode {
    QRP_SETUP = 1,
    QRP_INITIAL = 2,
    QRP_SINGLE = 2,
    QRP_FOLLOW_UP = 3,
    QRP_PAGE = 3,
    QRP_BOXED = 4
};

enum qrp_status {
    QRP_OK = 0,
    QRP_BAD_TOKEN = 1,
    QRP_BAD_COOKIE = 2,
    QRP_ADVISORY_ABOVE = 10, /* a client only logs the rest */
    QRP_BAD_OPCODE = 11,
    QRP_END_OF_PACKET = 12,
    QRP_BAD_FORMAT = 13,
    QRP_BAD_PAGE_SIZE = 31,
    QRP_BAD_PAGE = 32,
    QRP_BAD_KEY_TAG = 41,
    QRP_BAD_AUTHENTICATION = 42,
};

/* What a packet travels in. */
struct qrp_wrapping {
    int family;
    bool is_tunnelled;
    uint16_t tunnel_id;
    const uint8_t *shared_key; /* NULL: in the clear */
};

/* COOKIE to PAGESIZE, which a follow-up and a page have in common. */
struct qrp_pages {
    uint64_t cookie;
    uint8_t count;
    uint32_t page;
    uint16_t page_size;
};

/* A request, like a response, borrows its bytes. After reading, the two bytes before `data` are
 * free for a DNS ID. */
struct qrp_request {
    uint16_t opcode;
    const uint8_t *id;
    uint32_t token;
    const uint8_t *client_key; /* in a box */
    const uint8_t *key_tag;
    uint16_t mtu;
    struct qrp_pages pages; /* an initial request has only `count` */
    uint8_t *data;
    size_t size;
};

struct qrp_response {
    uint16_t opcode;
    const uint8_t *id;
    uint32_t token;
    uint8_t status;
    uint32_t total;
    struct qrp_pages pages;
    uint8_t *data;
    size_t size;
};

/* Returns how many bytes of a request's IP packet are not DATA. */
size_t qrp_request_overhead(const struct qrp_wrapping *wrapping, enum qrp_opcode opcode);

/* Returns how many bytes of a response's IP packet are not DATA. */
size_t qrp_response_overhead(const struct qrp_wrapping *wrapping, enum qrp_opcode opcode);

/* Writes `request` as a whole UDP payload to the empty `out`. It is boxed if `wrapping` has a key,
 * unless it is a setup. */
void qrp_write_request(struct writer *out, const struct qrp_wrapping *wrapping,
                       const struct qrp_request *request);

/* As qrp_write_request, for a response. A box needs a `nonce` of QRP_NONCE_SIZE bytes, which are
 * never used twice and not all zeros. */
void qrp_write_response(struct writer *out, const struct qrp_wrapping *wrapping,
                        const struct qrp_response *response, const uint8_t *nonce);

/* If the DNS message is a tunnel message of the right direction, narrows `*bytes` and `*size` to
 * the packet in it, stores its ID, and returns true. Otherwise changes nothing. */
bool qrp_untunnel(uint8_t **bytes, size_t *size, bool is_response, uint16_t *tunnel_id);

/* Reads the fields of a request that are in the clear, so that its token can be checked before its
 * box is opened. `data` is then all that follows them. Returns QRP_OK, or the status to reply with;
 * `id` is NULL if even that is missing. */
enum qrp_status qrp_read_request_head(struct qrp_request *request, uint8_t *bytes, size_t size);

/* Reads the rest of a request, other than a setup, whose head was QRP_OK. A box is opened in place
 * with `shared_key`, and `opcode` becomes the one inside. Returns QRP_OK, or the status to reply
 * with. */
enum qrp_status qrp_read_request_body(struct qrp_request *request, const uint8_t *shared_key);

/* Reads a response, and opens its box in place. With a `shared_key` only a setup may be in the
 * clear, and with NULL all must be. Returns false if it is malformed or fails to authenticate. */
bool qrp_read_response(struct qrp_response *response, uint8_t *bytes, size_t size,
                       const uint8_t *shared_key);
