/* What the servers of the policy file and those of resolv.conf share. */
#pragma once

#include "loader.h"
#include "url.h"

/* A server with every option at its default. */
struct server_config server_from_url(const struct url *url);

/* True if a query sent to `server` could arrive at one of the policy's listeners.
 * A reload leaves the old listeners open, so they count too. */
bool server_is_own_listener(const struct server_config *server, const struct loader *loader);

/* An entry that is not `in_use` is checked, but can cause no loop. */
struct server_config load_server(struct loader *loader, const struct node *entry, bool in_use);

/* Once it has its servers. */
void group_set_identity(struct group_config *group);

/* Fills the default group from the source's resolv.conf. */
void load_resolv_conf(struct loader *loader);
