/* The running proxy as its main thread sees it: the policy in force, and the workers. */
#pragma once

#include "dnsweir/daemon/sizing.h"
#include "dnsweir/daemon/worker.h"
#include "dnsweir/policy/load.h"

struct service {
    const struct policy_source *source;
    struct policy *policy;
    struct sizing sizing;
    struct shared_state shared;
    struct sockets sockets;
    struct worker *workers[WORKERS_MAX];
    size_t worker_count;
    uint64_t started_at;
    uint64_t reloads_failed;
    bool is_stale; /* the last reload failed */
};

/* Makes the shared state and the workers, and opens the sockets: all that needs privileges. The
 * caller sets `source` and `policy`, and zeroes the rest. `wake_to_save` is that of
 * trust_store_new. False after logging why not. service_drain and service_destroy must follow
 * either way. */
bool service_open(struct service *service, void (*wake_to_save)(void));

/* After service_open: gives up privileges, enters the sandbox, and sets the workers serving. False
 * after logging why not. */
bool service_start(struct service *service);

/* Stops taking queries, and waits until the workers have answered what they had, or have run out of
 * time. The counters can still be read afterwards. */
void service_drain(struct service *service);

/* After service_drain: frees the workers and the shared state, and closes the sockets. The caller
 * frees `policy`. */
void service_destroy(struct service *service);

/* Brings the cache's size and the trust store's file in line with the policy in force. */
void service_configure_shared_state(const struct service *service);

/* Tells each worker's upstreams that this host's addresses or routes have changed. */
void service_follow_network(struct service *service);

/* As worker_visit, for each worker in turn. */
void service_visit(const struct service *service,
                   void (*function)(struct resolver *, void *context), void *context);

/* Forgets what is cached at and below `name`. Returns the number of answers and proofs. */
size_t service_flush(const struct service *service, const struct name *name);

/* Sums up the workers' counters and the cache's usage, without waiting for any worker's loop. */
struct stats_totals service_totals(const struct service *service);
