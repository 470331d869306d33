/* The upstreams' column of the protocol table. */
#include "dnsweir/upstream/transport/table.h"

#include "constructors.h"

#define AS_CONSTRUCTOR(ID, name, ...) name##_transport_new,

struct transport *transport_new(struct server *server, const struct protocol *protocol)
{
    static transport_constructor *const constructors[PROTOCOL_COUNT] = {PROTOCOLS(AS_CONSTRUCTOR)};

    return constructors[protocol->id](server);
}
