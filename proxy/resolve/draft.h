/* Writing the records of a local answer: the policy's own, and those of the special-use zones. */
#pragma once

#include "request.h"

#include "dnsweir/dns/builder.h"

/* An answer that is being written, one name of its chain of aliases at a time. */
struct draft {
    const struct question *question;
    const uint8_t *owner; /* the name that is being answered, in bytes that do not change */
    size_t zone_offset;   /* where in it its zone starts */
    uint32_t ttl;         /* for all but the policy's records, which have their own */
    struct builder builder;
};

/* Appends the zone's SOA to `section`, with the contents of RFC 6303 section 3. Here and below, a
 * record that does not fit sets the writer's `failed`. */
void draft_add_soa(struct draft *draft, enum dns_section section);

/* Appends 127.0.0.1 and ::1, as far as the question asks for them. */
void draft_add_loopback(struct draft *draft);

/* Appends the SOA and NS of an empty zone's apex, as far as the question asks for them. */
void draft_add_apex(struct draft *draft);

/* Appends those of the policy's records for `*name` that the question asks for. True if it added a
 * CNAME that is to be followed: `*name` and the draft's owner are then its target. */
bool draft_add_records(struct draft *draft, const struct local_records *records, struct name *name);
