/* A query as it goes upstream. No I/O. */
#pragma once

#include "dnsweir/dns/message.h"

/* Each step leaves out more, for servers and paths that choke on it. */
enum edns_mode { EDNS_MODE_FULL, EDNS_MODE_NO_KEEPALIVE, EDNS_MODE_NONE };

struct query {
    const uint8_t *wire;
    size_t size;
    size_t question_size;
    size_t opt_start; /* of our own OPT record, which is last; 0 in an opaque message */
};

struct query_options {
    bool untouched;
    bool dnssec_ok;
    struct passed_options passed;
};

/* Builds the upstream's form of `from` in `wire`, of DNS_MESSAGE_MAX bytes, which `query` then
 * borrows. Options that are for the client's hop are left out, unless the message is opaque or
 * untouched. False if it cannot fit. */
bool query_build(struct query *query, uint8_t *wire, const struct message *from,
                 struct query_options options);

/* The query for `. NS`. Its bytes are static. */
struct query query_for_root(void);

/* The query for `id.server CH TXT`. Its bytes are static. */
struct query query_for_identity(void);

/* Writes the bytes for one attempt to `wire`, of DNS_MESSAGE_MAX bytes. Returns their number. */
size_t query_render(const struct query *query, uint8_t *wire, uint16_t id, enum edns_mode mode);

/* Pads the `size` bytes that query_render wrote, if they end in our own OPT. Returns the new
 * size. */
size_t query_pad(const struct query *query, uint8_t *wire, size_t size);

/* True if only their IDs and the case of their names differ. */
bool query_equal(const struct query *a, const struct query *b);

/* True if `response` has QR and the query's opcode, and repeats its question. Errors, truncated
 * responses and other opcodes may leave the question out. The ID is not compared. */
bool query_matches(const struct query *query, const struct message *response);

/* True if it is sent as the client wrote it, but for its ID. */
static inline bool query_is_opaque(const struct query *query)
{
    return query->opt_start == 0;
}

/* True if it holds nothing of the client's making but the question. */
static inline bool query_is_bare(const struct query *query)
{
    return query->size == DNS_HEADER_SIZE + query->question_size + EDNS_OPT_SIZE;
}

/* True if it does no harm when it arrives twice, unlike an UPDATE. */
static inline bool query_is_repeatable(const struct query *query)
{
    return flags_are_repeatable(load16(query->wire + HEADER_FLAGS));
}

/* True for the ways in which servers say that they do not understand EDNS or an option. */
static inline bool rcode_rejects_query(uint16_t rcode)
{
    return rcode == DNS_FORMERR || rcode == DNS_NOTIMP || rcode == DNS_BADVERS;
}
