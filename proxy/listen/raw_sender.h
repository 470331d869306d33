/* Sends UDP replies in the name of the server that was asked. */
#pragma once

#include "dnsweir/resolve/resolver.h"

/* Opens the raw sockets, which takes CAP_NET_RAW; sending does not. The resolver must outlive the
 * sender. NULL, with errno set, on failure. */
struct raw_sender *raw_sender_new(struct resolver *resolver);

/* Closes the sockets and frees the sender. Does nothing for NULL. */
void raw_sender_free(struct raw_sender *sender);

/* Queues a reply from the origin's local address to its client, for the end of the turn. */
void raw_sender_send(struct raw_sender *sender, const struct origin *origin, const uint8_t *wire,
                     size_t size);
