/* Writing the records of a local answer: the policy's own, and those of the special-use zones. */
#pragma once

#include "request.h"

/* An answer that is being written, one name of its chain of aliases at a time. */
struct draft {
    const struct question *question;
    struct writer *out;
    size_t owner; /* where the name that is being answered is spelled out */
    size_t zone;  /* where its zone starts, inside that name */
    uint32_t ttl; /* for all but the policy's records, which have their own */
};

/* The zone's SOA, with the contents of RFC 6303 section 3. */
void draft_add_soa(struct draft *draft, enum dns_section section);

/* Each adds those of its records that the question asks for. The second is for an empty zone's
 * apex.
 */
void draft_add_loopback(struct draft *draft);
void draft_add_apex(struct draft *draft);

/* The same for the policy's records of `*name`. True, with `*name` and the owner moved on to its
 * target, if it added a CNAME that is to be followed. */
bool draft_add_records(struct draft *draft, const struct local_records *records, struct name *name);
