/* A host's addresses, asked with CD, which a validator that has lost its anchor still answers. */
#pragma once

#include "dnsweir/dns/address_records.h"
#include "dnsweir/policy/match/policy.h"

struct host_addresses {
    size_t count;
    union address addresses[2 * ADDRESS_RECORDS_MAX];
};

/* Asks the default group of `policy`, or with NULL resolv.conf's servers. It blocks, and with a
 * policy it starts and stops the log, so it is for commands only. A failure gives no address. */
struct host_addresses look_up_unchecked(const struct name *host, const struct policy *policy);
