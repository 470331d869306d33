/* A checked view of a DNS message. It borrows the bytes. */
#pragma once

#include "dnsweir/dns/edns.h"
#include "dnsweir/dns/name.h"

/* Offsets in the header, and the size of a question's type and class. */
enum { HEADER_FLAGS = 2, HEADER_QUESTIONS = 4, HEADER_COUNTS = 6, HEADER_ADDITIONAL = 10 };
enum { QUESTION_TAIL_SIZE = 4 };

struct message {
    const uint8_t *wire;
    size_t size;
    uint16_t id;
    uint16_t flags;
    uint16_t rcode; /* with the high bits from OPT */
    uint16_t counts[DNS_SECTIONS];
    uint16_t type;
    uint16_t class;
    size_t question_size; /* 0: no question, or none that could be read */
    size_t plain_end;     /* the end of the records before OPT, or of all without one */
    size_t end;           /* of the last record */
    bool opt_is_inside;   /* records follow OPT */
    bool is_signed;       /* by TSIG or SIG(0) */
    bool has_dnssec_records;
    bool has_dname;
    struct edns edns;
    struct name name; /* last, because it is not cleared */
};

/* Checks the `size` bytes at `wire`, at least DNS_HEADER_SIZE, and describes them in `message`.
 * Returns false if they are malformed or hold several questions; the header, and as much of the
 * question and OPT as could be read, are set even so. Bytes after the last record are ignored,
 * since some devices pad their queries. */
bool message_parse(struct message *message, const uint8_t *wire, size_t size);

/* Makes a message that message_parse refused safe to use: it then seems to end with its
 * question. */
void message_forget_records(struct message *message);

/* Returns a reader at the first record, for record_read. */
struct reader message_records(const struct message *message);

/* Returns a reader at the first record of `section`. */
struct reader message_section(const struct message *message, enum dns_section section);

/* True if two questions in wire form, of `size` bytes each, differ at most in the case of their
 * names. */
bool question_equal(const uint8_t *a, const uint8_t *b, size_t size);

/* Writes a header with ID 0 and a question of class IN to the empty `out`. */
void message_begin(struct writer *out, uint16_t flags, const struct name *name, uint16_t type);

/* Writes a whole query, with RD and OPT, to the empty `out`. */
void message_write_query(struct writer *out, const struct name *name, uint16_t type,
                         bool dnssec_ok);

/* Adds one to the count of a section of the message in `out`. */
static inline void message_count_record(struct writer *out, enum dns_section section)
{
    size_t offset = HEADER_COUNTS + 2 * (size_t)section;

    if (!out->failed)
        store16(out->wire + offset, load16(out->wire + offset) + 1U);
}

/* True if the opcode is QUERY, in a query or a response. */
static inline bool message_is_plain_query(const struct message *message)
{
    return (message->flags & DNS_OPCODE_MASK) == 0;
}

/* True for what must pass with nothing changed but its ID: signed messages, UPDATE, NOTIFY, and a
 * key exchange, whose response may be signed though its query is not. */
static inline bool message_is_opaque(const struct message *message)
{
    return message->is_signed || !message_is_plain_query(message) || message->type == DNS_TYPE_TKEY;
}

/* True if a message with these flags may be sent twice: QUERY and NOTIFY, but not UPDATE and the
 * like. */
static inline bool flags_are_repeatable(uint16_t flags)
{
    return (flags & DNS_OPCODE_MASK) == 0 || (flags & DNS_OPCODE_MASK) == DNS_OPCODE_NOTIFY;
}

/* True for a response with NOERROR or NXDOMAIN that is not truncated. */
static inline bool message_is_answer(const struct message *message)
{
    return (message->rcode == DNS_NOERROR || message->rcode == DNS_NXDOMAIN) &&
           (message->flags & DNS_FLAG_TC) == 0;
}

/* True for the types that a response carries unasked only under the DO bit. */
static inline bool type_is_dnssec(uint16_t type)
{
    return type == DNS_TYPE_RRSIG || type == DNS_TYPE_NSEC || type == DNS_TYPE_NSEC3 ||
           type == DNS_TYPE_DS;
}

/* True if the question is for AXFR or IXFR. */
static inline bool message_is_transfer(const struct message *message)
{
    return message_is_plain_query(message) &&
           (message->type == DNS_TYPE_AXFR || message->type == DNS_TYPE_IXFR);
}

/* True for what is no question about a name, but business with one server: UPDATE, NOTIFY, a zone
 * transfer or a key exchange. */
static inline bool message_is_transaction(const struct message *message)
{
    return !message_is_plain_query(message) || message_is_transfer(message) ||
           message->type == DNS_TYPE_TKEY;
}

/* A cheap test before parsing: true if the bytes hold a header, and it lacks QR. */
static inline bool message_may_be_query(const uint8_t *wire, size_t size)
{
    return size >= DNS_HEADER_SIZE && (load16(wire + HEADER_FLAGS) & DNS_FLAG_QR) == 0;
}
