/* Writes records with compressed names, one at a time or a message's whole sections. */
#include "dnsweir/dns/builder.h"

enum { ROOT = BUILDER_LABELS_MAX, POINTER_BITS = 0xc0, POINTER_MAX = 0x3fff };

/* Later types keep their names whole (RFC 3597 section 4). */
enum { LAST_COMPRESSED_TYPE = 15 };

static const uint8_t *follow_pointers(const uint8_t *wire, const uint8_t *label)
{
    while (*label >= POINTER_BITS)
        label = wire + (load16(label) & POINTER_MAX);
    return label;
}

static size_t split(const uint8_t *wire, size_t at, const uint8_t *labels[NAME_LABELS_MAX])
{
    size_t count = 0;

    for (const uint8_t *label = follow_pointers(wire, wire + at); *label != 0;
         label = follow_pointers(wire, label + *label + 1))
        labels[count++] = label;
    return count;
}

/* The first `count` labels of a name end at `end`, and `parent` follows them. They are noted from
 * the right, so that a label always comes after its parent. */
static void note_labels(struct builder *builder, const uint8_t *const *labels, size_t count,
                        size_t end, size_t parent)
{
    while (count > 0 && builder->label_count < BUILDER_LABELS_MAX) {
        end -= *labels[--count] + 1U;
        if (end > POINTER_MAX)
            return;
        builder->labels[builder->label_count] =
            (struct built_label){(uint16_t)end, (uint8_t)parent};
        parent = builder->label_count++;
    }
}

/* Most answers have no name but the question's, and never get here. */
static void note_question(struct builder *builder, const uint8_t *labels[NAME_LABELS_MAX])
{
    const uint8_t *wire = builder->out->wire;
    size_t count = load16(wire + HEADER_QUESTIONS) > 0 ? split(wire, DNS_HEADER_SIZE, labels) : 0;

    builder->knows_question = true;
    if (count > 0)
        note_labels(builder, labels, count,
                    (size_t)(labels[count - 1] - wire) + *labels[count - 1] + 1, ROOT);
}

/* Returns an offset at which a later pointer finds the same name. */
static size_t write_name(struct builder *builder, const uint8_t *wire, size_t at, bool compresses)
{
    struct writer *out = builder->out;
    const uint8_t *labels[NAME_LABELS_MAX];
    size_t start = out->size;
    size_t known = ROOT;

    if (out->failed)
        return start;
    /* The SOA of a blocked name is owned by an end of the question. */
    if (compresses && wire == builder->question && wire[at] != 0) {
        write16(out, DNS_POINTER | (DNS_HEADER_SIZE + at));
        return DNS_HEADER_SIZE + at;
    }
    if (!builder->knows_question)
        note_question(builder, labels);
    size_t count = split(wire, at, labels);
    size_t unknown = count;
    for (size_t i = 0; i < builder->label_count && unknown > 0; i++) {
        const uint8_t *built = out->wire + builder->labels[i].offset;
        if (builder->labels[i].parent == known && *built == *labels[unknown - 1] &&
            name_bytes_equal(built + 1, labels[unknown - 1] + 1, *built)) {
            known = i;
            unknown--;
        }
    }

    for (size_t i = 0; i < unknown; i++)
        write_bytes(out, labels[i], *labels[i] + 1U);
    if (!out->failed)
        note_labels(builder, labels, unknown, out->size, known);
    if (compresses && known != ROOT) {
        write16(out, DNS_POINTER | builder->labels[known].offset);
        return unknown == 0 ? builder->labels[known].offset : start;
    }
    for (size_t i = unknown; i < count; i++)
        write_bytes(out, labels[i], *labels[i] + 1U);
    write8(out, 0);
    return start;
}

void builder_init(struct builder *builder, struct writer *out, const uint8_t *name)
{
    static const uint8_t nowhere[1];

    builder->out = out;
    builder->question = builder->owner_wire = builder->owner = name != NULL ? name : nowhere;
    builder->owner_at = DNS_HEADER_SIZE;
    builder->knows_question = false;
    builder->label_count = 0;
}

void builder_repeat_owner(struct builder *builder)
{
    if (*builder->owner != 0 && builder->owner_at <= POINTER_MAX)
        write16(builder->out, DNS_POINTER | builder->owner_at);
    else
        write_name(builder, builder->owner_wire, (size_t)(builder->owner - builder->owner_wire),
                   true);
}

void builder_begin_record(struct builder *builder, enum dns_section section, const uint8_t *wire,
                          size_t at)
{
    const uint8_t *owner = follow_pointers(wire, wire + at);

    message_count_record(builder->out, section);
    builder->owner_wire = wire;
    if (owner == builder->owner) {
        builder_repeat_owner(builder);
    } else {
        builder->owner = owner;
        builder->owner_at = write_name(builder, wire, at, true);
    }
}

void builder_finish_record(struct builder *builder, const uint8_t *wire,
                           const struct record *record)
{
    struct writer *out = builder->out;
    struct reader in = {.wire = wire, .size = record->end, .at = record->data};
    unsigned names = type_is_address(record->type) ? 0 : record_seek_names(&in, record);
    size_t fixed = record->data - RECORD_FIXED_SIZE;
    size_t data_at = out->size + RECORD_FIXED_SIZE;

    write_bytes(out, wire + fixed, (names > 0 ? in.at : record->end) - fixed);
    if (out->failed)
        return;
    store32(out->wire + data_at - RECORD_TTL_BEFORE_DATA, record->ttl);
    if (names == 0)
        return;
    for (; names > 0; names--) {
        write_name(builder, wire, in.at, record->type <= LAST_COMPRESSED_TYPE);
        in.at = checked_name_end(wire, in.at);
    }
    write_bytes(out, wire + in.at, record->end - in.at);
    patch_length(out, data_at - 2);
}

static bool is_unasked_dnssec(const struct message *message, enum dns_section section,
                              uint16_t type)
{
    return type_is_dnssec(type) &&
           !(section == DNS_ANSWER &&
             (type == message->type || (type == DNS_TYPE_DS && message->type == DNS_TYPE_ANY)));
}

/* A referral needs its servers and their glue (RFC 9471), and a denial its SOA and proofs. */
static bool is_optional(const struct message *message, enum dns_section section,
                        const struct record *record)
{
    uint16_t type = record_set_type(message->wire, record);

    return (message->counts[DNS_ANSWER] > 0 || message->rcode != DNS_NOERROR ||
            (message->flags & DNS_FLAG_AA) != 0) &&
           (section == DNS_ADDITIONAL || (section == DNS_AUTHORITY && type == DNS_TYPE_NS));
}

static void add_records(struct builder *builder, const struct message *message, struct reader *in,
                        enum dns_section section, unsigned omitted)
{
    for (unsigned i = 0; i < message->counts[section] && !builder->out->failed; i++) {
        struct record record = record_reread(in);
        if (record.type != DNS_TYPE_OPT &&
            !((omitted & OMIT_DNSSEC) != 0 && is_unasked_dnssec(message, section, record.type)) &&
            !((omitted & OMIT_OPTIONAL) != 0 && is_optional(message, section, &record)))
            builder_add(builder, section, message->wire, &record);
    }
}

void builder_add_section(struct builder *builder, const struct message *message,
                         enum dns_section section, unsigned omitted)
{
    struct reader in = message_section(message, section);

    add_records(builder, message, &in, section, omitted);
}

void builder_init_from(struct builder *builder, struct writer *out, const struct message *message)
{
    uint8_t header[DNS_HEADER_SIZE] = {0};
    const uint8_t *question = message->wire + DNS_HEADER_SIZE;

    memcpy(header, message->wire, HEADER_QUESTIONS);
    store16(header + HEADER_QUESTIONS, message->question_size > 0);
    write_bytes(out, header, sizeof header);
    write_bytes(out, question, message->question_size);
    builder_init(builder, out, message->question_size > 0 ? question : NULL);
}

void message_rebuild(struct writer *out, const struct message *message, unsigned omitted)
{
    struct reader in = message_records(message);
    struct builder builder;

    builder_init_from(&builder, out, message);
    for (enum dns_section section = 0; section < DNS_SECTIONS; section++)
        add_records(&builder, message, &in, section, omitted);
}

void message_copy_plain(struct writer *out, const struct message *message, bool strip_dnssec)
{
    if (message->opt_is_inside || (strip_dnssec && message->has_dnssec_records)) {
        message_rebuild(out, message, strip_dnssec ? OMIT_DNSSEC : 0);
        return;
    }
    write_bytes(out, message->wire, message->plain_end);
    if (message->edns.present)
        patch16(out, HEADER_ADDITIONAL, message->counts[DNS_ADDITIONAL] - 1U);
}
