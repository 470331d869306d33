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

/* Opens the control socket that the service's policy names. `service` and `handlers` must outlive
 * the result, and the handlers get `context`. Returns NULL after logging why not. */
struct control *control_open(struct loop *loop, struct service *service,
                             const struct control_handlers *handlers, void *context);

/* Starts to serve /metrics at the address that the service's policy names. `service` must outlive
 * the result. Returns NULL after logging why not. */
struct request_server *metrics_open(struct loop *loop, struct service *service);

/* Closes the socket and its connections, and removes its file if it may. `control` may be NULL. */
void control_close(struct control *control);

/* Closes the server and its connections. `metrics` may be NULL. */
void metrics_close(struct request_server *metrics);
