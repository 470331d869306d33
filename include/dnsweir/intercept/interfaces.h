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

/* Keeps a shallow copy of `config`. NULL, with errno set, on failure. */
struct interfaces *interfaces_new(struct loop *loop, const struct intercept_config *config);
void interfaces_free(struct interfaces *interfaces);

/* Valid until the next call. An interface that is gone has an empty name. */
const struct interface *interfaces_find(struct interfaces *interfaces, unsigned index);

/* True for an address of this host, and for a broadcast or multicast one. */
bool interfaces_receive_for(struct interfaces *interfaces, const union address *address);
