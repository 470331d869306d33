/* Writes a query's bytes for each EDNS mode, and compares queries and responses. */
#include "dnsweir/upstream/query.h"
#include "dnsweir/dns/builder.h"

bool query_build(struct query *query, uint8_t *wire, const struct message *from,
                 struct query_options options)
{
    struct writer out = {.wire = wire, .capacity = DNS_MESSAGE_MAX};

    *query = (struct query){.wire = wire, .question_size = from->question_size};
    if (options.untouched || message_is_opaque(from)) {
        write_bytes(&out, from->wire, from->size);
        query->size = out.size;
        return !out.failed;
    }

    message_copy_plain(&out, from, false);
    query->opt_start = out.size;
    size_t length_at = edns_begin(&out, DNS_UDP_SAFE, 0, options.dnssec_ok);
    edns_copy_options(&out, &from->edns, options.passed);
    patch_length(&out, length_at);
    message_count_record(&out, DNS_ADDITIONAL);
    query->size = out.size;
    return !out.failed && out.size + EDNS_OPTION_HEADER_SIZE <= DNS_MESSAGE_MAX;
}

/* RD, one question, and OPT for DNS_UDP_SAFE bytes. */
#define FIXED_QUERY(question) "\0\0\1\0\0\1\0\0\0\0\0\1" question "\0\0\x29\4\xd0\0\0\0\0\0\0"

static struct query fixed_query(const char *wire, size_t size)
{
    return (struct query){(const uint8_t *)wire, size, size - DNS_HEADER_SIZE - EDNS_OPT_SIZE,
                          size - EDNS_OPT_SIZE};
}

struct query query_for_root(void)
{
    static const char wire[] = FIXED_QUERY("\0\0\2\0\1");
    return fixed_query(wire, sizeof wire - 1);
}

struct query query_for_identity(void)
{
    static const char wire[] = FIXED_QUERY("\2id\6server\0\0\x10\0\3");
    return fixed_query(wire, sizeof wire - 1);
}

size_t query_render(const struct query *query, uint8_t *wire, uint16_t id, enum edns_mode mode)
{
    struct writer out = {.wire = wire, .capacity = DNS_MESSAGE_MAX};

    write_bytes(&out, query->wire, query->size);
    store16(wire, id);
    if (query_is_opaque(query))
        return out.size;
    if (mode == EDNS_MODE_NONE) {
        store16(wire + HEADER_ADDITIONAL, load16(wire + HEADER_ADDITIONAL) - 1U);
        return query->opt_start;
    }
    if (mode == EDNS_MODE_FULL) {
        write16(&out, EDNS_KEEPALIVE);
        write16(&out, 0);
        patch_length(&out, query->opt_start + EDNS_OPT_SIZE - 2);
    }
    return out.size;
}

size_t query_pad(const struct query *query, uint8_t *wire, size_t size)
{
    struct writer out = {.wire = wire, .capacity = DNS_MESSAGE_MAX, .size = size};

    if (query_is_opaque(query) || size == query->opt_start)
        return size;
    edns_write_padding(&out, QUERY_PADDING_BLOCK);
    patch_length(&out, query->opt_start + EDNS_OPT_SIZE - 2);
    return out.size;
}

bool query_equal(const struct query *a, const struct query *b)
{
    size_t rest = DNS_HEADER_SIZE + a->question_size;

    return a->size == b->size && a->question_size == b->question_size &&
           memcmp(a->wire + HEADER_FLAGS, b->wire + HEADER_FLAGS, DNS_HEADER_SIZE - HEADER_FLAGS) ==
               0 &&
           question_equal(a->wire + DNS_HEADER_SIZE, b->wire + DNS_HEADER_SIZE, a->question_size) &&
           memcmp(a->wire + rest, b->wire + rest, a->size - rest) == 0;
}

bool query_matches(const struct query *query, const struct message *response)
{
    uint16_t opcode = load16(query->wire + HEADER_FLAGS) & DNS_OPCODE_MASK;

    if ((response->flags & (DNS_FLAG_QR | DNS_OPCODE_MASK)) != (DNS_FLAG_QR | opcode))
        return false;
    if (response->question_size == 0) {
        return opcode != 0 || (response->flags & DNS_FLAG_TC) != 0 ||
               (response->rcode != DNS_NOERROR && response->rcode != DNS_NXDOMAIN);
    }
    return response->question_size == query->question_size &&
           question_equal(query->wire + DNS_HEADER_SIZE, response->wire + DNS_HEADER_SIZE,
                          query->question_size);
}
