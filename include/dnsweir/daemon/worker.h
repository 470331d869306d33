/* A worker: one thread with its own loop, listeners and upstream connections. All of these
 * functions are for the main thread. */
#pragma once

#include "dnsweir/daemon/sockets.h"
#include "dnsweir/listen/listener.h"

struct worker;

/* What all workers share, and a reload keeps. */
struct shared_state {
    struct admission *admission;
    struct rate_limiter *limiter;
    struct cache *cache;
    struct trust_store *trust_store;
    struct rule_hits *rule_hits; /* for the policy in force */
};

/* It has no thread and no listener yet. `udp_sockets_max` is that of upstreams_new. The worker that
 * `is_first` refreshes the trust anchors for all. NULL, with errno set, on failure. */
struct worker *worker_new(const struct policy *policy, const struct shared_state *shared,
                          size_t udp_sockets_max, bool is_first);

/* Before it starts: as listener_context_intercept. */
bool worker_intercept(struct worker *worker);

/* Before it starts: lends it a socket, until worker_free or as sockets_stop says. False without
 * memory. */
bool worker_listen(struct worker *worker, const struct listening_socket *socket);

/* Starts its thread, which takes no packet before worker_release. False, with errno set, on
 * failure.
 */
bool worker_start(struct worker *worker);
void worker_release(struct worker *worker);

/* A change of policy in two steps, so that all workers make it or none. Each call waits for the
 * running worker. The first is false without memory or descriptors; the second follows it anyway.
 * Once it has adopted them, the worker has no pointer left into the old policy or its `hits`. */
bool worker_prepare_policy(struct worker *worker, const struct policy *policy,
                           struct rule_hits *hits);
void worker_settle_policy(struct worker *worker, bool adopt);

/* Runs `function` on the running worker's thread, and waits for it. */
void worker_visit(struct worker *worker, void (*function)(struct resolver *, void *context),
                  void *context);

/* Waits until its listeners have stopped. It goes on to answer what it has received, and then ends,
 * which worker_join waits for. Both take a worker that never started. */
void worker_stop(struct worker *worker);
void worker_join(struct worker *worker);

/* Only if it never started, or was joined. Queries that still wait get SERVFAIL. */
void worker_free(struct worker *worker);

/* Its counters, which may be read while it runs. */
const struct stats *worker_stats(const struct worker *worker);
