/* The servers that clients chose: each is made when first asked for, and goes when room is short.
 */
#pragma once

#include "dnsweir/upstream/server.h"

/* The server at `address` with the options of `entry`, and one more user. NULL if there is no room.
 */
struct server *original_acquire(struct upstreams *upstreams, const struct server_config *entry,
                                const union address *address);
