/* Notices that this host's addresses or routes have changed, and that a file has. */
#pragma once

#include "dnsweir/util/loop.h"

struct network_watch_handlers {
    /* Some time after a burst of changes, and at most twice a second. */
    void (*network_changed)(void *context);
    void (*file_changed)(void *context);
};

/* Starts to watch addresses and routes. The handlers, which must outlive it, run from `loop` with
 * `context`. NULL, with errno set, on failure. */
struct network_watch *
network_watch_new(struct loop *loop, const struct network_watch_handlers *handlers, void *context);

/* Ends the watch and frees it. Does nothing for NULL. */
void network_watch_free(struct network_watch *watch);

/* Polls `path` each second, instead of any earlier file; NULL ends that. The path is borrowed until
 * the next call. The first poll that finds the file reports a change, since it may have changed
 * after the caller read it. */
void network_watch_file(struct network_watch *watch, const char *path);
