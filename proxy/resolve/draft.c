/* The wire form of local records, written with the builder. */
#include "draft.h"

/* Returns the offset for patch_length. */
static size_t begin_record(struct draft *draft, enum dns_section section, size_t offset,
                           uint16_t type)
{
    builder_begin_record(&draft->builder, section, draft->owner, offset);
    write16(draft->builder.out, type);
    write16(draft->builder.out, DNS_CLASS_IN);
    write32(draft->builder.out, draft->ttl);
    write16(draft->builder.out, 0);
    return draft->builder.out->size - 2;
}

void draft_add_soa(struct draft *draft, enum dns_section section)
{
    static const char mailbox[] = "\6nobody\7invalid";
    const uint32_t numbers[] = {1, 3600, 1200, 604800, draft->ttl};
    size_t length_at = begin_record(draft, section, draft->zone_offset, DNS_TYPE_SOA);

    builder_repeat_owner(&draft->builder);
    write_bytes(draft->builder.out, mailbox, sizeof mailbox);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        write32(draft->builder.out, numbers[i]);
    patch_length(draft->builder.out, length_at);
}

static void add_answer(struct draft *draft, uint16_t type, const void *data, size_t size)
{
    size_t length_at = begin_record(draft, DNS_ANSWER, 0, type);

    write_bytes(draft->builder.out, data, size);
    patch_length(draft->builder.out, length_at);
}

static bool asks_for(const struct draft *draft, uint16_t type)
{
    return (draft->question->type == type || draft->question->type == DNS_TYPE_ANY) &&
           (draft->question->class == DNS_CLASS_IN || draft->question->class == DNS_CLASS_ANY);
}

void draft_add_loopback(struct draft *draft)
{
    static const uint8_t loopback[] = {127, 0, 0, 1};

    if (asks_for(draft, DNS_TYPE_A))
        add_answer(draft, DNS_TYPE_A, loopback, sizeof loopback);
    if (asks_for(draft, DNS_TYPE_AAAA))
        add_answer(draft, DNS_TYPE_AAAA, &in6addr_loopback, sizeof in6addr_loopback);
}

void draft_add_apex(struct draft *draft)
{
    if (asks_for(draft, DNS_TYPE_SOA))
        draft_add_soa(draft, DNS_ANSWER);
    if (asks_for(draft, DNS_TYPE_NS)) {
        size_t length_at = begin_record(draft, DNS_ANSWER, 0, DNS_TYPE_NS);
        builder_repeat_owner(&draft->builder);
        patch_length(draft->builder.out, length_at);
    }
}

bool draft_add_records(struct draft *draft, const struct local_records *records, struct name *name)
{
    bool follows =
        draft->question->class == DNS_CLASS_IN && type_follows_aliases(draft->question->type);
    struct local_record record;

    for (size_t at = 0; local_records_next(records, &at, &record);) {
        bool is_link = record.type == DNS_TYPE_CNAME && follows;
        if ((!is_link && !asks_for(draft, record.type)) || !local_record_is_for(&record, name))
            continue;
        const struct record rest = {
            .data = RECORD_FIXED_SIZE,
            .end = record.rest_size,
            .type = record.type,
            .ttl = load32(record.rest + RECORD_FIXED_SIZE - RECORD_TTL_BEFORE_DATA)};
        builder_begin_record(&draft->builder, DNS_ANSWER, draft->owner, 0);
        builder_finish_record(&draft->builder, record.rest, &rest);
        if (is_link && !draft->builder.out->failed) {
            draft->owner = record.rest + RECORD_FIXED_SIZE;
            return local_record_target(&record, name);
        }
    }
    return false;
}
