/* Telling a zone's operator, and those who ask, which of its keys are trusted. */
#pragma once

#include "dnsweir/upstream/upstream.h"
#include "dnsweir/validator/trust_point.h"

/* Asks for a zone's DS or DNSKEY set as upstream_ask does, with DO and CD. Unless `signalled` is
 * NULL, the query carries its key tags, and queries for its _ta and _tat names go with it. */
bool ask_for_keys(struct upstreams *upstreams, const struct route *route, const struct name *zone,
                  uint16_t type, const struct trust_point *signalled, struct waiter *waiter);

/* RFC 8509. True if the name is a sentinel: then it is to resolve only if `*expects_trust` equals
 * whether the root's key with `*tag` is trusted. */
bool sentinel_read(const struct name *name, uint32_t *tag, bool *expects_trust);
