/* The servers that clients chose: each is made when first asked for, and goes when room is short.
 */
#pragma once

#include "dnsweir/upstream/server.h"

/* Finds or makes the server at `address` with the options of `entry`, and adds one to its `users`,
 * which the caller takes off again. NULL without room or memory. */
struct server *original_acquire(struct upstreams *upstreams, const struct server_config *entry,
                                const union address *address);
