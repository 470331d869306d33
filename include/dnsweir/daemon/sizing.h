/* Shares this machine's processors and descriptors out, where the policy leaves that open. */
#pragma once

#include "dnsweir/policy/match/policy.h"

struct sizing {
    uint32_t workers;
    uint32_t max_connections;
    uint32_t max_connections_per_client;
    uint32_t udp_sockets_max; /* per worker and server */
};

/* Takes each figure from the policy, or else from the machine's limits. It first raises the
 * process's descriptor limit as far as it may. */
struct sizing sizing_for(const struct policy *policy);
