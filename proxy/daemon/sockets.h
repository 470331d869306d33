/* Opens every way in that the policy asks for, on every worker. */
#pragma once

#include "dnsweir/daemon/worker.h"

/* False after logging why not. */
bool sockets_open(const struct policy *policy, struct worker *const *workers, size_t worker_count);
