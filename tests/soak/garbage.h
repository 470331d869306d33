/* What a faulty server sends. A client can tell each of them from an answer, so the proxy has no
 * excuse for passing one on; those that hold records hold poison. */
#pragma once

#include "dnsweir/dns/message.h"

/* Each writes to the empty `out`. */
void write_garbage(struct writer *out, const struct message *query);
void write_qrp_garbage(struct writer *out, const uint8_t *request, size_t size);

/* Appends fewer than `bound` random bytes. */
void write_noise(struct writer *out, unsigned bound);
