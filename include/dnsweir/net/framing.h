/* DNS messages on a stream, each behind its length in two bytes (RFC 1035 section 4.2.2). */
#pragma once

#include "dnsweir/net/stream.h"

/* True if a whole message waits in the stream's input. */
bool framing_has_message(const struct stream *stream);

/* Only from the stream's `received` handler: calls `take` with each whole message, of any size,
 * which is valid during that call. It stops early once the stream is paused or ended. */
void framing_deliver(struct stream *stream,
                     void (*take)(struct stream *stream, const uint8_t *wire, size_t size));

/* Queues a message of at most DNS_MESSAGE_MAX bytes. A failure comes through `ended`. */
void framing_send(struct stream *stream, const uint8_t *wire, size_t size);

/* The size of the frame that starts at `bytes`, its length included. */
size_t framing_size(const uint8_t *bytes);
