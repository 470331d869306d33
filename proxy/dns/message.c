/* Checks a whole message in one pass, copies it without OPT, and starts new ones. */
#include "dnsweir/dns/message.h"

static bool is_transaction_signature(const uint8_t *wire, const struct record *record)
{
    if (record->type == DNS_TYPE_SIG)
        return record->end - record->data >= 2 && load16(wire + record->data) == 0;
    return record->type == DNS_TYPE_TSIG;
}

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
    message->is_signed |= section == DNS_ADDITIONAL && is_transaction_signature(in->wire, &record);
    message->has_dnssec_records |= type_is_dnssec(record.type);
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

bool question_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    size_t name_size = size - QUESTION_TAIL_SIZE;
    return name_bytes_equal(a, b, name_size) &&
           memcmp(a + name_size, b + name_size, QUESTION_TAIL_SIZE) == 0;
}

static bool is_asked_for(const struct message *message, enum dns_section section, uint16_t type)
{
    return section == DNS_ANSWER &&
           (type == message->type || (type == DNS_TYPE_DS && message->type == DNS_TYPE_ANY));
}

static void copy_record_by_record(struct writer *out, const struct message *message,
                                  bool strip_dnssec)
{
    struct reader in = message_records(message);
    size_t intact = in.at;

    write_bytes(out, message->wire, in.at);
    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        size_t kept = 0;
        for (unsigned i = 0; i < message->counts[section]; i++) {
            struct record record = record_read(&in);
            if (record.type == DNS_TYPE_OPT || (strip_dnssec && type_is_dnssec(record.type) &&
                                                !is_asked_for(message, section, record.type)))
                continue;
            kept++;
            if (record.start == intact) {
                write_bytes(out, message->wire + record.start, record.end - record.start);
                intact = record.end;
            } else {
                record_copy(out, message->wire, &record, intact);
            }
        }
        patch16(out, HEADER_COUNTS + 2 * (size_t)section, kept);
    }
}

void message_copy_plain(struct writer *out, const struct message *message, bool strip_dnssec)
{
    if (message->opt_is_inside || (strip_dnssec && message->has_dnssec_records)) {
        copy_record_by_record(out, message, strip_dnssec);
        return;
    }
    write_bytes(out, message->wire, message->plain_end);
    if (message->edns.present)
        patch16(out, HEADER_ADDITIONAL, message->counts[DNS_ADDITIONAL] - 1U);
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

void message_count_record(struct writer *out, enum dns_section section)
{
    size_t offset = HEADER_COUNTS + 2 * (size_t)section;
    if (!out->failed)
        patch16(out, offset, load16(out->wire + offset) + 1U);
}
