/* Every socket that queries come in by. The daemon opens and closes them; workers only borrow them.
 */
#pragma once

#include "dnsweir/listen/endpoint.h"
#include "dnsweir/policy/match/policy.h"

struct listening_socket {
    int fd; /* -1 once it is closed */
    size_t worker;
    bool is_queue;
    uint16_t queue;           /* its number, for a netfilter queue */
    struct endpoint endpoint; /* for any other */
};

/* All zeros is empty. */
struct sockets {
    struct listening_socket *all;
    size_t count;
};

/* Fills the empty `sockets` with what the policy asks for, once for each worker, and logs where it
 * listens. The endpoints borrow from the policy's startup_config. False after logging why not.
 * sockets_close must follow either way. */
bool sockets_open(struct sockets *sockets, const struct policy *policy, size_t worker_count);

/* For a worker that has stopped taking queries: closes what it needs for no reply. New connections
 * are then refused, and its queue is free for `bypass` or for the next proxy. */
void sockets_stop(struct sockets *sockets, size_t worker);

/* Closes all that are still open, and leaves `sockets` empty. No worker may use them any longer. */
void sockets_close(struct sockets *sockets);
