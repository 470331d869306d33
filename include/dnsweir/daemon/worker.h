/* A worker: one thread with its own loop, listening sockets and upstream connections. */
#pragma once

#include "dnsweir/listen/listen.h"

struct worker;

/* What all workers share. */
struct shared_state {
    struct admission *admission;
    struct rate_limiter *limiter;
    struct cache *cache;
    struct trust_store *trust_store;
};

/* NULL, with errno set, on failure. `udp_sockets_max` is that of upstreams_new. */
struct worker *worker_new(const struct policy *policy, const struct shared_state *shared,
                          size_t udp_sockets_max, bool is_first);

/* Opens what the worker numbered `index` needs to intercept, endpoints aside. False after logging
 * why not. */
bool worker_intercept(struct worker *worker, size_t index);

/* Both return false, with errno set, on failure. */
bool worker_listen(struct worker *worker, const struct endpoint *endpoint);
bool worker_start(struct worker *worker);

/* A worker that was started takes no packet before this. */
void worker_release(struct worker *worker);

/* A change of policy in two steps, so that all workers make it or none. Each call waits for the
 * running worker. The first is false without memory or descriptors; the second follows it anyway.
 */
bool worker_prepare_policy(struct worker *worker, const struct policy *policy);
void worker_settle_policy(struct worker *worker, bool adopt);

/* Runs `function` on the running worker's thread, and waits for it. */
void worker_visit(struct worker *worker, void (*function)(struct resolver *, void *context),
                  void *context);

/* Asks the worker to answer what it has received and to end; worker_join waits for that. */
void worker_stop(struct worker *worker);
void worker_join(struct worker *worker);

/* Only if it never started, or was joined. */
void worker_free(struct worker *worker);

const struct stats *worker_stats(const struct worker *worker);
