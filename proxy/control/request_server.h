/* A listening socket whose clients each send one request and get one response, which ends the
 * connection. Their number, their time and the size of a request are bounded. */
#pragma once

#include "dnsweir/util/loop.h"

#include <stdio.h>

struct request_server_handlers {
    /* Optional: returns false to have the new connection `fd` closed at once. */
    bool (*admits)(int fd, void *context);
    /* Writes the response to the text so far. Returns false if that is no whole request yet. */
    bool (*answer)(const char *request, FILE *response, void *context);
};

/* Serves the non-blocking listening socket `fd`, which it takes over even if it returns NULL for
 * want of memory. `handlers` must outlive the server, and get `context`. */
struct request_server *request_server_new(struct loop *loop, int fd,
                                          const struct request_server_handlers *handlers,
                                          void *context);

/* Closes the socket and every connection. `server` may be NULL. */
void request_server_free(struct request_server *server);
