/* SVCB and HTTPS records (RFC 9460): their target, and their hints at its addresses. */
#pragma once

#include "dnsweir/dns/builder.h"

enum hint_family { HINT_IPV4, HINT_IPV6, HINT_FAMILIES };

struct hint {
    const uint8_t *addresses; /* end to end */
    size_t size;              /* 0 without a hint */
};

struct service_binding {
    bool is_alias;      /* the target stands in for the owner altogether */
    bool is_for_owner;  /* the target was written as the root */
    struct name target; /* the owner, if `is_for_owner` */
    struct hint hints[HINT_FAMILIES];
};

/* True for SVCB and HTTPS. */
static inline bool type_is_service_binding(uint16_t type)
{
    return type == DNS_TYPE_SVCB || type == DNS_TYPE_HTTPS;
}

/* Reads such a record of `wire`, whose bytes the hints then borrow. Returns false if it is
 * malformed, which includes keys that are out of order or repeated. */
bool service_binding_read(struct service_binding *binding, const uint8_t *wire,
                          const struct record *record);

/* Appends a record that service_binding_read accepted, without some of its hints. `families` has
 * the bit `1 << hint_family` for each. They also leave its list of mandatory keys. */
void service_binding_add_without(struct builder *builder, enum dns_section section,
                                 const uint8_t *wire, const struct record *record,
                                 unsigned families);
