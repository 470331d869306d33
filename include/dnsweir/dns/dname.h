/* The CNAME that belongs beside each DNAME (RFC 6672 section 3.1), for servers that leave it out.
 * Stubs follow only CNAMEs, and so do the policy and the validator. */
#pragma once

#include "dnsweir/dns/rrset_view.h"

/* If `response` lacks such CNAMEs, sets `completed` to a copy that has them, and returns its bytes,
 * which the caller frees. The copy borrows the response's options. Returns NULL if none is missing,
 * and without memory. `view` is room to work in. */
uint8_t *dname_add_missing_cnames(struct message *completed, const struct message *response,
                                  struct rrset_view *view);
