/* Sends UDP replies in the name of the server that was asked. */
#pragma once

#include "dnsweir/resolve/resolver.h"

/* It needs CAP_NET_RAW only now. NULL, with errno set, on failure. */
struct raw_sender *raw_sender_new(struct resolver *resolver);

/* Takes NULL too. */
void raw_sender_free(struct raw_sender *sender);

/* Queues a reply from the origin's local address to its client, for the end of the turn. */
void raw_sender_send(struct raw_sender *sender, const struct origin *origin, const uint8_t *wire,
                     size_t size);
