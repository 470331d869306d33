/* What the upstreams need from each row of the protocol table. */
#pragma once

#include "dnsweir/upstream/server.h"

/* Makes the server's transport for this protocol, which has no socket yet. NULL without memory. */
typedef struct transport *transport_constructor(struct server *server);

#define DECLARE_CONSTRUCTOR(ID, name, ...) transport_constructor name##_transport_new;
PROTOCOLS(DECLARE_CONSTRUCTOR)
