/* Validated NSEC and NSEC3 records, in order for each zone, and what follows from them for names
 * that nobody has asked for yet (RFC 8198). Safe from any thread. */
#pragma once

#include "dnsweir/cache/cache.h"
#include "dnsweir/dns/rrset_view.h"
#include "dnsweir/dnssec/denial.h"

struct nsec_index;

/* Makes an index, which holds nothing until nsec_index_resize. Returns NULL without memory. */
struct nsec_index *nsec_index_new(void);

/* Frees `index`, which must not be NULL, once no thread uses it. */
void nsec_index_free(struct nsec_index *index);

/* Sets the bound on memory, and evicts the sets that were used longest ago until the rest fit. */
void nsec_index_resize(struct nsec_index *index, size_t bytes);

/* Returns the memory, the sets and the evictions so far. */
struct cache_usage nsec_index_usage(struct nsec_index *index);

/* Drops the zones that could prove anything at or below `name`. Returns the number of their sets.
 */
size_t nsec_index_flush(struct nsec_index *index, const struct name *name);

/* Keeps a copy of a verified NSEC, NSEC3 or SOA set of `zone` for its TTL, in place of any that it
 * contradicts. A set that is unusable or too large, or finds no memory, is passed over. */
void nsec_index_add(struct nsec_index *index, uint64_t scope, uint64_t now, const struct name *zone,
                    const struct rrset_view *view, const struct rrset *set);

struct nsec_query {
    uint64_t scope;
    uint64_t now;
    const struct name *name;
    uint16_t type;
    const struct name *anchor; /* zones above it have no say */
    bool uses_nsec;
    bool uses_nsec3;
};

struct nsec_answer {
    enum proof_kind kind; /* PROOF_NONE in any doubt */
    size_t encloser_labels;
    size_t zone_size; /* of the name of the zone that proves it */
    uint32_t ttl;
    unsigned record_count;
};

/* Tries to answer `query` from the index. Unless the kind is PROOF_NONE, it appends the authority
 * records that prove the answer, without pointers and with their TTLs as stored: the SOA and the
 * denial, or for PROOF_NO_MATCH what a wildcard's answer needs. */
struct nsec_answer nsec_index_prove(struct nsec_index *index, const struct nsec_query *query,
                                    struct writer *out);
