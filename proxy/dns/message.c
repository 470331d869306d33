/* Checks a whole message in one pass, and starts new ones. */
#include "dnsweir/dns/message.h"

static void parse_question(struct message *message, struct reader *in)
{
    struct name *name = &message->name;

    /* Replies are edited in place, which needs the name spelled out. */
    if (!name_from_wire(name, in->wire, in->size, &in->at) ||
        in->at != DNS_HEADER_SIZE + (size_t)name->size)
        in->failed = true;
    message->type = read16(in);
    message->class = read16(in);
    if (!in->failed)
        message->question_size = in->at - DNS_HEADER_SIZE;
}

static bool parse_record(struct message *message, struct reader *in, enum dns_section section)
{
    struct record record = record_read(in);

    if (in->failed)
        return false;
    if (record.type == DNS_TYPE_OPT) {
        return section == DNS_ADDITIONAL && !message->edns.present && in->wire[record.start] == 0 &&
               edns_parse(&message->edns, in->wire, &record);
    }
    if (message->edns.present)
        message->opt_is_inside = true;
    else
        message->plain_end = record.end;
    message->is_signed |= section == DNS_ADDITIONAL && record_signs_transaction(in->wire, &record);
    message->has_dnssec_records |= type_is_dnssec(record.type);
    message->has_dname |= record.type == DNS_TYPE_DNAME;
    return true;
}

bool message_parse(struct message *message, const uint8_t *wire, size_t size)
{
    struct reader in = {.wire = wire, .size = size};

    memset(message, 0, offsetof(struct message, name));
    message->wire = wire;
    message->size = size;
    message->id = read16(&in);
    message->flags = read16(&in);
    uint16_t questions = read16(&in);
    for (size_t section = 0; section < DNS_SECTIONS; section++)
        message->counts[section] = read16(&in);

    if (questions == 1) {
        parse_question(message, &in);
    } else {
        /* Read on past several questions, so that the FORMERR can carry OPT. */
        for (unsigned i = 0; i < questions && !in.failed; i++) {
            read_skip_name(&in);
            read_skip(&in, QUESTION_TAIL_SIZE);
        }
    }
    if (message->question_size == 0) {
        message->name.size = 1;
        message->name.wire[0] = 0;
    }
    message->plain_end = in.at;

    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < message->counts[section]; i++) {
            if (!parse_record(message, &in, section))
                return false;
        }
    }
    message->end = in.at;
    message->rcode = (uint16_t)(message->edns.rcode_high << 4 | (message->flags & DNS_RCODE_MASK));
    return !in.failed && questions <= 1;
}

void message_forget_records(struct message *message)
{
    memset(message->counts, 0, sizeof message->counts);
    message->rcode = message->flags & DNS_RCODE_MASK;
    message->plain_end = message->end = DNS_HEADER_SIZE + message->question_size;
    message->opt_is_inside = message->is_signed = message->has_dnssec_records = false;
    message->edns = (struct edns){0};
}

struct reader message_records(const struct message *message)
{
    return (struct reader){
        .wire = message->wire,
        .size = message->size,
        .at = DNS_HEADER_SIZE + message->question_size,
    };
}

struct reader message_section(const struct message *message, enum dns_section section)
{
    struct reader in = message_records(message);

    for (enum dns_section before = 0; before < section; before++) {
        for (unsigned i = 0; i < message->counts[before]; i++)
            record_read(&in);
    }
    return in;
}

bool question_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    size_t name_size = size - QUESTION_TAIL_SIZE;
    return name_bytes_equal(a, b, name_size) &&
           memcmp(a + name_size, b + name_size, QUESTION_TAIL_SIZE) == 0;
}

void message_begin(struct writer *out, uint16_t flags, const struct name *name, uint16_t type)
{
    uint8_t header[DNS_HEADER_SIZE] = {0};

    store16(header + HEADER_FLAGS, flags);
    store16(header + HEADER_QUESTIONS, 1);
    write_bytes(out, header, sizeof header);
    write_bytes(out, name->wire, name->size);
    write16(out, type);
    write16(out, DNS_CLASS_IN);
}

void message_write_query(struct writer *out, const struct name *name, uint16_t type, bool dnssec_ok)
{
    message_begin(out, DNS_FLAG_RD, name, type);
    edns_begin(out, DNS_UDP_SAFE, 0, dnssec_ok);
    message_count_record(out, DNS_ADDITIONAL);
}
