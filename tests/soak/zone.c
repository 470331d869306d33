#include "zone.h"

#include "common.h"

static const struct name apex = {14, "\4soak\7example"};
static const struct name flooded = {15, "\5flood\7example"};
static const struct name blocked = {22, "\7blocked\4soak\7example"};
static const struct name cloaked = {26, "\3cdn\7blocked\4soak\7example"};
static const struct name target = {21, "\6target\4soak\7example"};

bool zone_holds(const struct name *name)
{
    return (name_within(name, &apex) && !name_within(name, &blocked)) ||
           name_within(name, &flooded);
}

/* A NULL `owner` is the question's name. Returns the place of the length. */
static size_t begin_record(struct writer *out, enum dns_section section, const struct name *owner,
                           uint16_t type)
{
    message_count_record(out, section);
    if (owner == NULL)
        write16(out, DNS_POINTER | DNS_HEADER_SIZE);
    else
        write_bytes(out, owner->wire, owner->size);
    write16(out, type);
    write16(out, DNS_CLASS_IN);
    write32(out, ZONE_TTL);
    write16(out, 0);
    return out->size - 2;
}

static void write_address(struct writer *out, const struct name *owner, uint16_t type,
                          const void *bytes)
{
    size_t length_at = begin_record(out, DNS_ANSWER, owner, type);

    write_bytes(out, bytes, type == DNS_TYPE_A ? 4 : 16);
    patch_length(out, length_at);
}

void zone_write_address(struct writer *out, uint16_t type, const uint8_t *bytes)
{
    write_address(out, NULL, type, bytes);
}

static void write_alias(struct writer *out, const struct name *to)
{
    size_t length_at = begin_record(out, DNS_ANSWER, NULL, DNS_TYPE_CNAME);

    write_bytes(out, to->wire, to->size);
    patch_length(out, length_at);
}

static void write_soa(struct writer *out, const struct name *name, uint64_t hash)
{
    const struct name *zone = name_within(name, &apex) ? &apex : &flooded;
    size_t length_at = begin_record(out, DNS_AUTHORITY, zone, DNS_TYPE_SOA);

    write16(out, 0); /* the root, for both names */
    write64(out, hash);
    for (int field = 0; field < 3; field++)
        write32(out, ZONE_TTL);
    patch_length(out, length_at);
}

/* From 250 bytes to 4 KB, and now and then 60 KB. */
static void write_text(struct writer *out, uint64_t hash)
{
    enum { WORDS = 31 };
    size_t length_at = begin_record(out, DNS_ANSWER, NULL, TYPE_TXT);

    for (uint64_t strings = hash % 251 == 0 ? 240 : 1 + hash % 16; strings > 0; strings--) {
        write8(out, WORDS * sizeof hash);
        for (int word = 0; word < WORDS; word++)
            write64(out, hash++);
    }
    patch_length(out, length_at);
}

void zone_answer(struct writer *out, const struct name *name, uint16_t type, unsigned tag)
{
    enum shape shape = shape_of(name);
    /* A name that is missing is so for every type, and the cache gives them one denial. */
    uint64_t hash = scramble((uint64_t)tag << 16 | (shape == SHAPE_MISSING ? 0 : type));

    for (size_t i = 0; i < name->size; i++)
        hash = scramble(hash ^ name->wire[i]);
    const uint64_t address[2] = {hash, ~hash};
    uint16_t rcode = shape == SHAPE_MISSING ? DNS_NXDOMAIN : DNS_NOERROR;

    message_begin(out, DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA | rcode, name, type);
    if (shape == SHAPE_LARGE && type == TYPE_TXT) {
        write_text(out, hash);
    } else if (shape == SHAPE_MISSING || shape == SHAPE_EMPTY ||
               (type != DNS_TYPE_A && type != DNS_TYPE_AAAA)) {
        write_soa(out, name, hash);
    } else if (shape == SHAPE_ALIAS || shape == SHAPE_CLOAKED) {
        const struct name *end = shape == SHAPE_ALIAS ? &target : &cloaked;
        write_alias(out, end);
        write_address(out, end, type, address);
    } else {
        write_address(out, NULL, type, address);
    }
}
