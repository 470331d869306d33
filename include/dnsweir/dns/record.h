/* Resource records inside a message. */
#pragma once

#include "dnsweir/dns/dns.h"
#include "dnsweir/dns/wire.h"

/* From TYPE to RDLENGTH. */
enum { RECORD_FIXED_SIZE = 10 };

/* The offsets are from the start of the message. */
struct record {
    size_t start;
    size_t data;
    size_t end;
    uint16_t type;
    uint16_t class;
    uint32_t ttl;
};

/* Checks and passes over one name, which may be compressed. A malformed one sets `in->failed`. */
void read_skip_name(struct reader *in);

/* Checks and passes over one record, the names in its data included, and returns where it lies. A
 * malformed one sets `in->failed`, and the result then means nothing. */
struct record record_read(struct reader *in);

/* Returns the offset behind the name at `at`, which record_read has accepted. */
static inline size_t checked_name_end(const uint8_t *wire, size_t at)
{
    while (wire[at] != 0 && wire[at] <= DNS_LABEL_MAX)
        at += wire[at] + 1U;
    return at + (wire[at] == 0 ? 1 : 2);
}

/* As record_read, but without its checks, for a record that has passed them before. */
static inline struct record record_reread(struct reader *in)
{
    const uint8_t *fixed = in->wire + checked_name_end(in->wire, in->at);
    size_t start = in->at;
    size_t data = (size_t)(fixed - in->wire) + RECORD_FIXED_SIZE;

    in->at = data + load16(fixed + 8);
    return (struct record){
        start, data, in->at, load16(fixed), load16(fixed + 2), load32(fixed + 4)};
}

/* Moves `data`, a reader at the record's data, to the first name there that a sender may have
 * compressed. Returns how many such names follow. */
unsigned record_seek_names(struct reader *data, const struct record *record);

/* The type of the RRset that the record belongs to: for a signature, the type that it covers. */
static inline uint16_t record_set_type(const uint8_t *wire, const struct record *record)
{
    return record->type == DNS_TYPE_RRSIG && record->end - record->data >= 2
               ? load16(wire + record->data)
               : record->type;
}

/* True for TSIG and SIG(0), which sign a whole message. */
static inline bool record_signs_transaction(const uint8_t *wire, const struct record *record)
{
    if (record->type == DNS_TYPE_SIG)
        return record->end - record->data >= 2 && load16(wire + record->data) == 0;
    return record->type == DNS_TYPE_TSIG;
}

/* True if two checked records have the same type and data, however their names are spelled. */
bool record_data_equal(const uint8_t *a_wire, const struct record *a, const uint8_t *b_wire,
                       const struct record *b);

/* Appends all but the owner of a record that record_read accepted from `wire`, with no pointer. */
void record_spell_out_rest(struct writer *out, const uint8_t *wire, const struct record *record);

/* Appends only the record's data, as signatures cover it: names spelled out and in lower case. */
void record_write_canonical(struct writer *out, const uint8_t *wire, const struct record *record);

/* Where the TTL is, from a record's `data`. */
enum { RECORD_TTL_BEFORE_DATA = 6 };

/* Returns the SERIAL of an SOA record that record_read accepted, or 0 if it is too short. */
uint32_t record_soa_serial(const uint8_t *wire, const struct record *soa);

/* Returns the MINIMUM of an SOA record that record_read accepted, or 0 if it is too short. */
uint32_t record_soa_minimum(const uint8_t *wire, const struct record *soa);
