/* The addresses that a response gives for a host. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/message.h"

enum { ADDRESS_RECORDS_MAX = 4 };

struct address_records {
    size_t count;
    union address addresses[ADDRESS_RECORDS_MAX]; /* with port 0 */
    uint32_t ttl;                                 /* the least in the answer section */
};

/* Returns the first addresses in the answer section of `response`, whose question is for A or AAAA.
 * Owners are not checked. `0.0.0.0` and `::`, by which resolvers block a name, are left out. */
struct address_records address_records_of(const struct message *response);
