/* Knows where each record type has names in its data, to check and decompress them. */
#include "dnsweir/dns/record.h"

#include "dnsweir/dns/name.h"

enum { SOA_NUMBERS_SIZE = 20 };

/* Record data is `bytes` fixed bytes, `strings` character strings, `names` names, and a rest. */
struct layout {
    uint8_t bytes;
    uint8_t strings;
    uint8_t names;
};

/* The types whose names a sender may have compressed (RFC 3597 section 4). */
static const struct layout layouts[] = {
    [2] = {0, 0, 1},   /* NS */
    [3] = {0, 0, 1},   /* MD */
    [4] = {0, 0, 1},   /* MF */
    [5] = {0, 0, 1},   /* CNAME */
    [6] = {0, 0, 2},   /* SOA */
    [7] = {0, 0, 1},   /* MB */
    [8] = {0, 0, 1},   /* MG */
    [9] = {0, 0, 1},   /* MR */
    [12] = {0, 0, 1},  /* PTR */
    [14] = {0, 0, 2},  /* MINFO */
    [15] = {2, 0, 1},  /* MX */
    [17] = {0, 0, 2},  /* RP */
    [18] = {2, 0, 1},  /* AFSDB */
    [21] = {2, 0, 1},  /* RT */
    [24] = {18, 0, 1}, /* SIG */
    [26] = {2, 0, 2},  /* PX */
    [30] = {0, 0, 1},  /* NXT */
    [33] = {6, 0, 1},  /* SRV */
    [35] = {4, 3, 1},  /* NAPTR */
    [36] = {2, 0, 1},  /* KX */
    [39] = {0, 0, 1},  /* DNAME */
};

unsigned record_seek_names(struct reader *data, const struct record *record)
{
    /* UPDATE uses records of any type without data. */
    if (record->type >= sizeof layouts / sizeof *layouts || record->data == record->end)
        return 0;
    const struct layout *layout = &layouts[record->type];
    read_skip(data, layout->bytes);
    for (unsigned i = 0; i < layout->strings; i++)
        read_skip(data, read8(data));
    return layout->names;
}

void read_skip_name(struct reader *in)
{
    if (!in->failed && !name_skip(in->wire, in->size, &in->at))
        in->failed = true;
}

struct record record_read(struct reader *in)
{
    struct reader checked = *in;

    /* OPT's owner, the root, is the commonest of all. */
    if (in->at < in->size && in->wire[in->at] == 0)
        in->at++;
    else
        read_skip_name(in);
    if (!read_skip(in, RECORD_FIXED_SIZE) || !read_skip(in, load16(in->wire + in->at - 2)))
        return (struct record){.start = checked.at, .data = in->at, .end = in->at};

    struct record record = record_reread(&checked);
    if (type_is_address(record.type) || record.type == DNS_TYPE_OPT)
        return record;
    struct reader data = {.wire = in->wire, .size = record.end, .at = record.data};
    for (unsigned names = record_seek_names(&data, &record); names > 0; names--)
        read_skip_name(&data);
    in->failed |= data.failed;
    return record;
}

bool record_data_equal(const uint8_t *a_wire, const struct record *a, const uint8_t *b_wire,
                       const struct record *b)
{
    struct reader in[2] = {{a_wire, a->end, a->data, false}, {b_wire, b->end, b->data, false}};
    unsigned names = record_seek_names(&in[0], a);
    struct name found[2];

    if (a->type != b->type || record_seek_names(&in[1], b) != names ||
        in[0].at - a->data != in[1].at - b->data ||
        memcmp(a_wire + a->data, b_wire + b->data, in[0].at - a->data) != 0)
        return false;
    for (; names > 0; names--) {
        if (!name_from_wire(&found[0], a_wire, a->end, &in[0].at) ||
            !name_from_wire(&found[1], b_wire, b->end, &in[1].at) ||
            !name_equal(&found[0], &found[1]))
            return false;
    }
    return a->end - in[0].at == b->end - in[1].at &&
           memcmp(a_wire + in[0].at, b_wire + in[1].at, a->end - in[0].at) == 0;
}

void record_spell_out_rest(struct writer *out, const uint8_t *wire, const struct record *record)
{
    write_bytes(out, wire + record->data - RECORD_FIXED_SIZE, RECORD_FIXED_SIZE);
    size_t length_at = out->size - 2;

    record_write_canonical(out, wire, record);
    patch_length(out, length_at);
}

void record_write_canonical(struct writer *out, const uint8_t *wire, const struct record *record)
{
    struct reader in = {.wire = wire, .size = record->end, .at = record->data};
    unsigned names = record_seek_names(&in, record);
    struct name name;

    write_bytes(out, wire + record->data, in.at - record->data);
    for (; names > 0 && name_from_wire(&name, wire, in.size, &in.at); names--)
        write_bytes(out, name.wire, name.size);
    write_bytes(out, wire + in.at, record->end - in.at);
}

uint32_t record_soa_serial(const uint8_t *wire, const struct record *soa)
{
    return soa->end - soa->data < SOA_NUMBERS_SIZE ? 0 : load32(wire + soa->end - SOA_NUMBERS_SIZE);
}

uint32_t record_soa_minimum(const uint8_t *wire, const struct record *soa)
{
    return soa->end - soa->data < SOA_NUMBERS_SIZE ? 0 : load32(wire + soa->end - sizeof(uint32_t));
}
