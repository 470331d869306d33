/* What the listeners need from each row of the protocol table. */
#pragma once

#include "context.h"

/* As listener_new, for an endpoint of this protocol. */
typedef struct listener *listener_constructor(struct listener_context *context,
                                              const struct endpoint *endpoint, int fd);

#define DECLARE_CONSTRUCTOR(ID, name, ...) listener_constructor name##_listener_new;
PROTOCOLS(DECLARE_CONSTRUCTOR)
