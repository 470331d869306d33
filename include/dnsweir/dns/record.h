/* Resource records inside a message. */
#pragma once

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

/* Copies a record that record_read accepted from `wire`. The first `intact` bytes of `wire` lie at
 * the same offsets in `out`: compression pointers into them are kept, others are spelled out. */
void record_copy(struct writer *out, const uint8_t *wire, const struct record *record,
                 size_t intact);

/* As record_copy, but without the owner, which the caller has written. */
void record_copy_rest(struct writer *out, const uint8_t *wire, const struct record *record,
                      size_t intact);

/* True if a name in the record, with its pointers followed, uses a byte of `wire` that is marked.
 * `marks` has a flag for each byte, up to the record's end. */
bool record_names_cross(const uint8_t *wire, const struct record *record, const bool *marks);

/* Appends only the record's data, as signatures cover it: names spelled out and in lower case. */
void record_write_canonical(struct writer *out, const uint8_t *wire, const struct record *record);

/* Where the TTL is, from a record's `data`. */
enum { RECORD_TTL_BEFORE_DATA = 6 };

/* Returns the SERIAL of an SOA record that record_read accepted, or 0 if it is too short. */
uint32_t record_soa_serial(const uint8_t *wire, const struct record *soa);

/* Returns the MINIMUM of an SOA record that record_read accepted, or 0 if it is too short. */
uint32_t record_soa_minimum(const uint8_t *wire, const struct record *soa);
