/* Turns the wanted sets of an RRset view into records again, each with its set's `ttl`. */
#pragma once

#include "dnsweir/dns/builder.h"
#include "dnsweir/dns/rrset_view.h"

/* Appends the wanted sets of one section. Aliases come in the order of their chain, each DNAME
 * before its CNAME, and then the data. The SOA comes before the proofs, and a set's signatures
 * after its records. */
void rrset_view_add_section(struct builder *builder, const struct rrset_view *view,
                            enum dns_section section);

/* Writes a header, the question in lower case and both sections to the empty `out`. */
void rrset_view_write(struct writer *out, const struct rrset_view *view, uint16_t flags);

/* Appends a set and its signatures, with no pointer into the message. `owned_by_question` gives
 * them the name of the question in `out` instead of their own. Returns the number of records, which
 * the caller counts in the header. */
unsigned rrset_write(struct writer *out, const struct rrset_view *view, const struct rrset *set,
                     bool owned_by_question);
