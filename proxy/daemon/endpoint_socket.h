/* Opening the socket of one endpoint. */
#pragma once

#include "dnsweir/listen/endpoint.h"
#include "dnsweir/policy/match/policy.h"

/* Returns a bound, non-blocking socket, or -1 with errno set. `is_shared` lets the other workers'
 * sockets bind the same address. */
int endpoint_open(const struct endpoint *endpoint, const struct policy *policy, bool is_shared);
