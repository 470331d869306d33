/* DNS messages on a stream, each behind its length in two bytes (RFC 1035 section 4.2.2). */
#pragma once

#include "dnsweir/net/stream.h"

/* True if a whole message waits in the stream's input. */
bool framing_has_message(const struct stream *stream);

/* Only from the stream's `received` handler: calls `take` with each whole message, of any size,
 * which is valid during that call. It stops early once the stream is paused or ended. */
void framing_deliver(struct stream *stream,
                     void (*take)(struct stream *stream, const uint8_t *wire, size_t size));

/* Queues a copy of a message of at most DNS_MESSAGE_MAX bytes, behind its length. A failure comes
 * through the stream's `ended` handler. */
void framing_send(struct stream *stream, const uint8_t *wire, size_t size);

/* Returns the size of the frame that starts at `bytes`, its two-byte length included. It serves as
 * a record_sizer. */
size_t framing_size(const uint8_t *bytes);
