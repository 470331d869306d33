/* Records that the policy holds, for the proxy to answer with. */
#pragma once

#include "dnsweir/dns/name.h"
#include "dnsweir/dns/record.h"

/* End to end: the owner's size, which is 0 for whatever name is asked; the owner in lower case; and
 * the rest as on the wire, without compression. */
struct local_records {
    uint8_t *bytes;
    size_t size;
};

struct local_record {
    const uint8_t *owner; /* NULL: the name that is asked */
    size_t owner_size;
    uint16_t type;
    const uint8_t *rest; /* from TYPE to the end of the data */
    size_t rest_size;
};

/* Points `record` at the record at `*offset`, which starts at 0, and moves past it. Returns false
 * at the end. */
static inline bool local_records_next(const struct local_records *records, size_t *offset,
                                      struct local_record *record)
{
    if (records->bytes == NULL || *offset >= records->size)
        return false;
    const uint8_t *start = records->bytes + *offset;
    record->owner_size = start[0];
    record->owner = start[0] != 0 ? start + 1 : NULL;
    record->rest = start + 1 + start[0];
    record->type = load16(record->rest);
    record->rest_size = RECORD_FIXED_SIZE + (size_t)load16(record->rest + RECORD_FIXED_SIZE - 2);
    *offset += 1 + record->owner_size + record->rest_size;
    return true;
}

/* True if `name` owns the record, or the record is for any name that is asked. */
static inline bool local_record_is_for(const struct local_record *record, const struct name *name)
{
    return record->owner == NULL ||
           (record->owner_size == name->size && memcmp(record->owner, name->wire, name->size) == 0);
}

/* Sets `target` to the name that a CNAME leads to. False if its data is no name. */
static inline bool local_record_target(const struct local_record *cname, struct name *target)
{
    return name_from_wire(target, cname->rest, cname->rest_size, &(size_t){RECORD_FIXED_SIZE});
}
