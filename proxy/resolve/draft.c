/* The wire form of local records, with names that point into the question. */
#include "draft.h"

/* Returns the offset for patch_length. */
static size_t begin_record(struct draft *draft, enum dns_section section, size_t owner,
                           uint16_t type)
{
    message_count_record(draft->out, section);
    write16(draft->out, DNS_POINTER | owner);
    write16(draft->out, type);
    write16(draft->out, DNS_CLASS_IN);
    write32(draft->out, draft->ttl);
    write16(draft->out, 0);
    return draft->out->size - 2;
}

void draft_add_soa(struct draft *draft, enum dns_section section)
{
    static const char mailbox[] = "\6nobody\7invalid";
    const uint32_t numbers[] = {1, 3600, 1200, 604800, draft->ttl};
    size_t length_at = begin_record(draft, section, draft->zone, DNS_TYPE_SOA);

    write16(draft->out, DNS_POINTER | draft->zone);
    write_bytes(draft->out, mailbox, sizeof mailbox);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        write32(draft->out, numbers[i]);
    patch_length(draft->out, length_at);
}

static void add_answer(struct draft *draft, uint16_t type, const void *data, size_t size)
{
    size_t length_at = begin_record(draft, DNS_ANSWER, draft->owner, type);

    write_bytes(draft->out, data, size);
    patch_length(draft->out, length_at);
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
    uint8_t own_name[2];

    store16(own_name, DNS_POINTER | draft->owner);
    if (asks_for(draft, DNS_TYPE_SOA))
        draft_add_soa(draft, DNS_ANSWER);
    if (asks_for(draft, DNS_TYPE_NS))
        add_answer(draft, DNS_TYPE_NS, own_name, sizeof own_name);
}

bool draft_add_records(struct draft *draft, const struct local_records *records, struct name *name)
{
    bool follows = draft->question->class == DNS_CLASS_IN &&
                   draft->question->type != DNS_TYPE_CNAME && !type_is_meta(draft->question->type);
    struct local_record record;

    for (size_t at = 0; local_records_next(records, &at, &record);) {
        bool is_link = record.type == DNS_TYPE_CNAME && follows;
        if ((!is_link && !asks_for(draft, record.type)) || !local_record_is_for(&record, name))
            continue;
        message_count_record(draft->out, DNS_ANSWER);
        write16(draft->out, DNS_POINTER | draft->owner);
        size_t data_at = draft->out->size + RECORD_FIXED_SIZE;
        write_bytes(draft->out, record.rest, record.rest_size);
        if (is_link && !draft->out->failed) {
            draft->owner = data_at;
            return name_from_wire(name, record.rest, record.rest_size,
                                  &(size_t){RECORD_FIXED_SIZE});
        }
    }
    return false;
}
