/* Reads NSEC and NSEC3 records as ranges of canonical positions, and tests what they cover. */
#include "dnsweir/dnssec/denial.h"

enum { NSEC3_SHA1 = 1, NSEC3_OPT_OUT = 1, NSEC3_LABEL_SIZE = 32, WINDOW_SIZE_MAX = 32 };

int position_compare(struct canonical_position a, struct canonical_position b)
{
    int order = memcmp(a.bytes, b.bytes, a.size < b.size ? a.size : b.size);
    return order != 0 ? order : (a.size > b.size) - (a.size < b.size);
}

/* The bytes 0 and 1 become 1 1 and 1 2, which keeps their order. */
struct canonical_position position_of_name(uint8_t bytes[POSITION_SIZE_MAX],
                                           const struct name *name)
{
    uint8_t offsets[NAME_LABELS_MAX];
    size_t size = 0;

    for (size_t count = name_split(name, offsets); count > 0; count--) {
        const uint8_t *label = name->wire + offsets[count - 1];
        for (size_t i = 1; i <= *label; i++) {
            if (label[i] <= 1)
                bytes[size++] = 1;
            bytes[size++] = (uint8_t)(label[i] + (label[i] <= 1));
        }
        bytes[size++] = 0;
    }
    return (struct canonical_position){bytes, size};
}

static bool read_base32(uint8_t hash[NSEC3_HASH_SIZE], const uint8_t *label)
{
    static const char digits[] = "0123456789abcdefghijklmnopqrstuv";
    uint32_t bits = 0;
    size_t count = 0;

    if (*label != NSEC3_LABEL_SIZE)
        return false;
    for (size_t i = 1; i <= NSEC3_LABEL_SIZE; i++) {
        const char *digit = memchr(digits, label[i], sizeof digits - 1);
        if (digit == NULL)
            return false;
        bits = (bits << 5 | (uint32_t)(digit - digits)) & UINT16_MAX;
        count += 5;
        if (count >= 8) {
            count -= 8;
            *hash++ = (uint8_t)(bits >> count);
        }
    }
    return true;
}

static bool read_nsec(struct nsec_range_reading *reading, struct reader *in,
                      const struct name *owner, const struct name *zone)
{
    size_t size = 0;
    struct name next;

    /* Read from the data alone: a pointer would lead to bytes that the signature does not cover. */
    if (!name_from_wire(&next, in->wire + in->at, in->size - in->at, &size) || size != next.size ||
        !name_within(owner, zone) || !name_within(&next, zone))
        return false;
    read_skip(in, next.size);
    reading->range.owner = position_of_name(reading->owner, owner);
    reading->range.next = position_of_name(reading->next, &next);
    return !nsec_range_wraps(&reading->range) || name_equal(&next, zone);
}

static bool read_nsec3(struct nsec_range_reading *reading, struct reader *in,
                       const struct name *owner, const struct name *zone)
{
    struct nsec3_parameters *parameters = &reading->parameters;
    uint8_t algorithm = read8(in);
    uint8_t flags = read8(in);
    struct name parent;

    parameters->iterations = read16(in);
    parameters->salt_size = read8(in);
    const uint8_t *salt = in->wire + in->at;
    read_skip(in, parameters->salt_size);
    name_parent(&parent, owner);
    if (read8(in) != NSEC3_HASH_SIZE || !read_skip(in, NSEC3_HASH_SIZE) ||
        algorithm != NSEC3_SHA1 || flags > NSEC3_OPT_OUT || !name_equal(&parent, zone) ||
        !read_base32(reading->owner, owner->wire))
        return false;
    memcpy(parameters->salt, salt, parameters->salt_size);
    reading->range.owner = (struct canonical_position){reading->owner, NSEC3_HASH_SIZE};
    reading->range.next =
        (struct canonical_position){in->wire + in->at - NSEC3_HASH_SIZE, NSEC3_HASH_SIZE};
    reading->range.opt_out = flags == NSEC3_OPT_OUT;
    return true;
}

bool nsec_range_read(struct nsec_range_reading *reading, const uint8_t *wire,
                     const struct record *record, const struct name *owner, const struct name *zone)
{
    struct reader in = {.wire = wire, .size = record->end, .at = record->data};

    reading->range = (struct nsec_range){0};
    if (!(record->type == DNS_TYPE_NSEC ? read_nsec : read_nsec3)(reading, &in, owner, zone))
        return false;
    reading->range.types = wire + in.at;
    reading->range.types_size = in.size - in.at;
    for (int before = -1; in.at < in.size;) {
        int window = read8(&in);
        size_t size = read8(&in);
        if (window <= before || size > WINDOW_SIZE_MAX || !read_skip(&in, size))
            return false;
        before = window;
    }
    return true;
}

bool nsec_range_has_type(const struct nsec_range *range, uint16_t type)
{
    size_t byte = (type & UINT8_MAX) / 8U;

    for (const uint8_t *window = range->types; window < range->types + range->types_size;
         window += 2 + window[1]) {
        if (window[0] == type >> 8)
            return byte < window[1] && (window[2 + byte] & 0x80 >> type % 8) != 0;
    }
    return false;
}

bool nsec_range_holds(const struct nsec_range *range, struct canonical_position position)
{
    bool from_owner = position_compare(range->owner, position) <= 0;
    bool before_next = position_compare(position, range->next) < 0;

    return nsec_range_wraps(range) ? from_owner || before_next : from_owner && before_next;
}

bool nsec_range_is_made_up(const struct nsec_range *range, bool is_hashed)
{
    /* The label \000, as position_of_name writes it. */
    static const uint8_t least_label[] = {1, 1, 0};

    if (nsec_range_has_type(range, DNS_TYPE_NXNAME))
        return true;
    if (is_hashed)
        return memcmp(range->owner.bytes, range->next.bytes, NSEC3_HASH_SIZE / 2) == 0 &&
               position_compare(range->owner, range->next) != 0;
    return range->next.size == range->owner.size + sizeof least_label &&
           memcmp(range->next.bytes + range->owner.size, least_label, sizeof least_label) == 0;
}

bool nsec3_parameters_equal(const struct nsec3_parameters *a, const struct nsec3_parameters *b)
{
    return a->iterations == b->iterations && a->salt_size == b->salt_size &&
           memcmp(a->salt, b->salt, a->salt_size) == 0;
}

static bool is_compact_denial(const uint8_t *wire, const struct record *record)
{
    struct nsec_range_reading reading;
    struct name owner;
    struct name zone = {.size = 1};

    if (!name_from_wire(&owner, wire, record->end, &(size_t){record->start}))
        return false;
    if (record->type == DNS_TYPE_NSEC3)
        name_parent(&zone, &owner);
    return nsec_range_read(&reading, wire, record, &owner, &zone) &&
           nsec_range_has_type(&reading.range, DNS_TYPE_NXNAME);
}

bool response_claims_compact_denial(const struct message *response)
{
    if (!response->has_dnssec_records || response->counts[DNS_AUTHORITY] == 0)
        return false;
    struct reader in = message_records(response);
    for (int i = 0; i < response->counts[DNS_ANSWER] + response->counts[DNS_AUTHORITY]; i++) {
        struct record record = record_read(&in);
        if (i >= response->counts[DNS_ANSWER] &&
            (record.type == DNS_TYPE_NSEC || record.type == DNS_TYPE_NSEC3) &&
            is_compact_denial(in.wire, &record))
            return true;
    }
    return false;
}
