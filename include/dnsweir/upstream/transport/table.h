/* The transports, by protocol. The code above them gets this one function, and so names none. */
#pragma once

#include "dnsweir/upstream/upstream.h"

/* Calls the constructor of the protocol's transport. It is the `make_transport` of
 * upstreams_new. */
transport_maker transport_new;
