/* What the servers of the policy file and those of resolv.conf share. */
#pragma once

#include "loader.h"
#include "url.h"

/* Returns the server at `url`, with every option at its default. */
struct server_config server_from_url(const struct url *url);

/* True if a query sent to `server` could arrive at one of the policy's listeners.
 * A reload leaves the old listeners open, so they count too. */
bool server_is_own_listener(const struct server_config *server, const struct loader *loader);

/* Reads one entry of a group, and reports its mistakes. The result always needs
 * server_config_release. An entry that is not `in_use` is checked, but not for a loop. */
struct server_config load_server(struct loader *loader, const struct node *entry, bool in_use);

/* Computes the group's `identity`, once it has its servers. */
void group_set_identity(struct group_config *group);

/* Fills the empty default group from the source's resolv.conf, or reports why it cannot. */
void load_resolv_conf(struct loader *loader);
