/* A listening socket whose visitors each send one request, get one response, and are hung up on.
 * Their number, their time and the size of a request are bounded. */
#pragma once

#include "dnsweir/util/loop.h"

#include <stdio.h>

struct request_server_handlers {
    /* Optional. */
    bool (*admits)(int fd, void *context);
    /* Gets the text so far. False, with nothing written, if that is no whole request yet. */
    bool (*answer)(const char *request, FILE *response, void *context);
};

/* Takes over the non-blocking `fd`, also if it returns NULL for want of memory. */
struct request_server *request_server_new(struct loop *loop, int fd,
                                          const struct request_server_handlers *handlers,
                                          void *context);

/* Takes NULL too. */
void request_server_free(struct request_server *server);
