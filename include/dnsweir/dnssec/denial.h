/* What NSEC and NSEC3 records prove about a name. The validator and the aggressive cache share this
 * logic, and differ only in where they find the records. */
#pragma once

#include "dnsweir/dns/message.h"
#include "dnsweir/dns/record.h"
#include "dnsweir/dnssec/key.h"

/* A position in a zone's order, as bytes that sort like it: an NSEC3 hash, or a name's labels from
 * the top down, each ended by a 0 that occurs nowhere else. */
struct canonical_position {
    const uint8_t *bytes;
    size_t size;
};

enum { POSITION_SIZE_MAX = 2 * DNS_NAME_MAX };

/* Orders two positions of the same kind, with a result as memcmp's. */
int position_compare(struct canonical_position a, struct canonical_position b);

/* One record: nothing exists between `owner` and `next`. */
struct nsec_range {
    struct canonical_position owner;
    struct canonical_position next;
    const uint8_t *types; /* a checked bitmap */
    size_t types_size;
    bool opt_out;
};

/* A range with room for its positions. It borrows from the message, and must not be moved. */
struct nsec_range_reading {
    struct nsec_range range;
    struct nsec3_parameters parameters;
    uint8_t owner[POSITION_SIZE_MAX];
    uint8_t next[POSITION_SIZE_MAX];
};

/* Reads an NSEC or NSEC3 record of the message at `wire`, owned by `owner`, as a range.
 * `parameters` is set only for NSEC3. Returns false for a record that is malformed, not of `zone`,
 * or has an unknown hash or flag. */
bool nsec_range_read(struct nsec_range_reading *reading, const uint8_t *wire,
                     const struct record *record, const struct name *owner,
                     const struct name *zone);

/* Returns the position of `name` in an NSEC chain. It points into `bytes`. */
struct canonical_position position_of_name(uint8_t bytes[POSITION_SIZE_MAX],
                                           const struct name *name);

/* True if the record's bitmap lists `type`. */
bool nsec_range_has_type(const struct nsec_range *range, uint16_t type);

/* True for the last range of a zone, whose `next` leads back to the start. */
static inline bool nsec_range_wraps(const struct nsec_range *range)
{
    return position_compare(range->next, range->owner) <= 0;
}

/* True if `position` is the range's owner, or lies between that and `next`. */
bool nsec_range_holds(const struct nsec_range *range, struct canonical_position position);

/* True if a signer made the range up for one query (RFC 9824), so that it says nothing of any
 * other. `is_hashed` is true for NSEC3. */
bool nsec_range_is_made_up(const struct nsec_range *range, bool is_hashed);

/* True if both have the same iterations and salt. */
bool nsec3_parameters_equal(const struct nsec3_parameters *a, const struct nsec3_parameters *b);

/* RFC 9276 lets a validator refuse more. */
enum { NSEC3_ITERATIONS_MAX = 50 };

enum { PROOF_RANGES_MAX = 3 };

/* One zone's records of one kind. */
struct denial {
    const struct name *zone;
    const struct nsec3_parameters *hashing; /* NULL for NSEC */
    /* Returns the range among `ranges` that holds `position`, or NULL. */
    const struct nsec_range *(*find)(const void *ranges, struct canonical_position position);
    const void *ranges;
    int *hashes_left; /* below 0 once a proof has wanted too many */
};

enum proof_kind {
    PROOF_NONE,
    PROOF_NO_NAME,
    PROOF_NO_DATA,
    PROOF_NO_MATCH, /* the name itself is not there, but a wildcard may answer for it */
};

struct proof {
    enum proof_kind kind;
    bool opt_out;           /* an unsigned delegation may hide where the name would be */
    bool is_expanded;       /* the name itself is not there */
    size_t encloser_labels; /* then: of its closest ancestor that is */
    const struct nsec_range
        *own; /* else: its record, unless it is an empty non-terminal under NSEC */
    const struct nsec_range *no_closer; /* the record that rules out a closer match */
    const struct nsec_range *ranges[PROOF_RANGES_MAX];
    size_t range_count;
};

/* Returns what the zone's records prove about `name`, which is in the zone, and `type`: PROOF_NONE
 * if nothing. The proof points at the ranges that `find` gave. */
struct proof denial_prove(const struct denial *denial, const struct name *name, uint16_t type);

/* Checks a wildcard's answer. Returns PROOF_NO_MATCH if nothing matches `name` more closely than
 * the wildcard below its ancestor of `encloser_labels` labels, and otherwise PROOF_NONE. */
struct proof denial_prove_expansion(const struct denial *denial, const struct name *name,
                                    size_t encloser_labels);

/* Finds the only wildcard that may answer for `name`, with a result as denial_prove_expansion's. It
 * needs no NSEC3 of the wildcard's parent, which a wildcard's answers come without. The caller must
 * know that the zone has that wildcard. */
struct proof denial_find_expansion(const struct denial *denial, const struct name *name);

/* True if the response has an NSEC or NSEC3 record that says that its owner does not exist (RFC
 * 9824). Nothing is verified. */
bool response_claims_compact_denial(const struct message *response);
