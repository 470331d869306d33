/* What the loader needs from each row of the protocol table. */
#pragma once

#include "url.h"

/* Reads the options that the protocol's servers have into `server`, which is at its defaults. `url`
 * may be wrong in all but its scheme: the options' mistakes are reported all the same. */
typedef void server_loader(struct loader *loader, struct object *options, const struct url *url,
                           struct server_config *server);

/* The same for a listener, which has its address and protocol. `entry` is the node of its URL. */
typedef void listener_loader(struct loader *loader, struct object *options,
                             const struct node *entry, struct listen_config *listener);

#define DECLARE_LOADERS(ID, name, ...)  \
    server_loader load_##name##_server; \
    listener_loader load_##name##_listener;
PROTOCOLS(DECLARE_LOADERS)

/* Calls the server_loader of the server's protocol. */
server_loader load_server_options;

/* Calls the listener_loader of the listener's protocol. */
listener_loader load_listener_options;

/* The forms of a URL, for messages. */
extern const char server_url_allowed[];
extern const char listener_url_allowed[];

/* Reads the options of a server that is asked over a pool of connections. `why_no_fallback` is NULL
 * if it may have `udp_fallback`, and otherwise the reason to report. */
void read_pool_options(struct loader *loader, struct object *options, const char *why_no_fallback,
                       struct server_config *server);
