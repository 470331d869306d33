/* The addresses of a server whose URL has a host name. Only the bootstrap group is asked for them,
 * so finding a server never depends on that server, or on the proxy's own listeners. */
#pragma once

#include <stdbool.h>

struct server;

/* Makes the bootstrap of `server`, which owns it. Nothing is looked up before bootstrap_refresh.
 * NULL without memory. */
struct bootstrap *bootstrap_new(struct server *server);

/* Stops waiting for its lookups, and frees it. Does nothing for NULL. */
void bootstrap_free(struct bootstrap *bootstrap);

/* Starts a lookup if one is due. False while the server has no address: the lookup then ends by
 * waking its transports, or by failing what waits in them. */
bool bootstrap_refresh(struct bootstrap *bootstrap);

/* Moves the server to its next address. False if each has failed since it last answered. */
bool bootstrap_try_next(struct bootstrap *bootstrap);

/* Moves a server that is down on, so that its probes go round all of its addresses. */
void bootstrap_rotate(struct bootstrap *bootstrap);
