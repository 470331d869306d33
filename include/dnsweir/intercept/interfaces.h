/* One worker's view of this host's interfaces and addresses, which follows their changes. */
#pragma once

#include "dnsweir/policy/match/intercept_config.h"
#include "dnsweir/util/loop.h"

struct interface {
    unsigned index;
    bool is_intercepted; /* named in `interfaces`, or the loopback one under `local` */
    char name[IF_NAMESIZE];
};

struct interfaces;

/* Reads the host's interfaces, and follows their changes on `loop`. The arrays of `config` must
 * outlive the result. Returns NULL with errno set on failure. */
struct interfaces *interfaces_new(struct loop *loop, const struct intercept_config *config);

/* Frees `interfaces`, which may be NULL. */
void interfaces_free(struct interfaces *interfaces);

/* Returns the interface with this index, never NULL: one that is gone has an empty name. It is
 * valid until the next call on `interfaces`. */
const struct interface *interfaces_find(struct interfaces *interfaces, unsigned index);

/* True if this host receives packets for `address`: it is one of its own, or a broadcast or
 * multicast one. */
bool interfaces_receive_for(struct interfaces *interfaces, const union address *address);
