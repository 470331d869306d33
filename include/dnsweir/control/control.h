/* The control socket and the metrics' HTTP server, on the main thread's loop.
 *
 * A control request is one line of JSON, with `command` and for `flush` perhaps `name`. The
 * response is one JSON object; it has `error` if the request was not understood. */
#pragma once

#include "dnsweir/daemon/reload.h"
#include "dnsweir/daemon/service.h"

struct control_handlers {
    struct reload_outcome (*reload)(void *context);
};

/* Each opens what the service's policy names. NULL after logging why not. */
struct control *control_open(struct loop *loop, struct service *service,
                             const struct control_handlers *handlers, void *context);
struct request_server *metrics_open(struct loop *loop, struct service *service);

/* These take NULL. */
void control_close(struct control *control);
void metrics_close(struct request_server *metrics);
