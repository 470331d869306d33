/* Notices that this host's addresses or routes have changed, and that a file has. */
#pragma once

#include "dnsweir/util/loop.h"

struct network_watch_handlers {
    /* Some time after a burst of changes, and at most twice a second. */
    void (*network_changed)(void *context);
    void (*file_changed)(void *context);
};

/* NULL, with errno set, on failure. The second takes NULL. */
struct network_watch *
network_watch_new(struct loop *loop, const struct network_watch_handlers *handlers, void *context);
void network_watch_free(struct network_watch *watch);

/* `path` outlives the watch; NULL ends it. The first look counts as a change, since the file may
 * have changed after the caller read it. */
void network_watch_file(struct network_watch *watch, const char *path);
