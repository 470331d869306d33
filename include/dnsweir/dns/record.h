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

/* Checks and passes over one name, which may be compressed. */
void read_skip_name(struct reader *in);

/* Checks and passes over one record, the names in its data included. */
struct record record_read(struct reader *in);

/* Copies a record that record_read accepted from `wire`. The first `intact` bytes of `wire` lie at
 * the same offsets in `out`: compression pointers into them are kept, others are spelled out. */
void record_copy(struct writer *out, const uint8_t *wire, const struct record *record,
                 size_t intact);

/* The same without its owner, which the caller has written. */
void record_copy_rest(struct writer *out, const uint8_t *wire, const struct record *record,
                      size_t intact);

/* True if a name in it is read from a byte of `wire` whose place in `marks` is true. */
bool record_names_cross(const uint8_t *wire, const struct record *record, const bool *marks);

/* Writes just its data, as signatures cover it: names spelled out and in lower case. */
void record_write_canonical(struct writer *out, const uint8_t *wire, const struct record *record);

/* Where the TTL is, from a record's `data`. */
enum { RECORD_TTL_BEFORE_DATA = 6 };

/* Fields of an SOA record that record_read accepted; 0 if it is too short to have them. */
uint32_t record_soa_serial(const uint8_t *wire, const struct record *soa);
uint32_t record_soa_minimum(const uint8_t *wire, const struct record *soa);
