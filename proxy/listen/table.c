/* The listeners' column of the protocol table. */
#include "constructors.h"

#define AS_CONSTRUCTOR(ID, name, ...) name##_listener_new,

struct listener *listener_new(struct listener_context *context, const struct endpoint *endpoint,
                              int fd)
{
    static listener_constructor *const constructors[PROTOCOL_COUNT] = {PROTOCOLS(AS_CONSTRUCTOR)};

    return constructors[endpoint->protocol->id](context, endpoint, fd);
}
