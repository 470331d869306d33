/* The transports, by protocol. The code above them gets this one function, and so names none. */
#pragma once

#include "dnsweir/upstream/upstream.h"

/* For upstreams_new. */
transport_maker transport_new;
