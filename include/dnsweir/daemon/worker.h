/* A worker: one thread with its own loop, listeners and upstream connections. All of these
 * functions are for the main thread. */
#pragma once

#include "dnsweir/daemon/sockets.h"
#include "dnsweir/listen/listener.h"

struct worker;

/* What all workers share. A reload replaces only `rule_hits`. */
struct shared_state {
    struct admission *admission;
    struct rate_limiter *limiter;
    struct cache *cache;
    struct trust_store *trust_store;
    struct rule_hits *rule_hits; /* for the policy in force */
};

/* Makes a worker that has no thread and no listener yet. It borrows `policy` until it adopts
 * another, and what `shared` points to. `udp_sockets_max` is that of upstreams_new. The worker that
 * `is_first` refreshes the trust anchors for all. NULL, with errno set, on failure. */
struct worker *worker_new(const struct policy *policy, const struct shared_state *shared,
                          size_t udp_sockets_max, bool is_first);

/* Calls listener_context_intercept for a worker that has not started. False after logging why
 * not. */
bool worker_intercept(struct worker *worker);

/* Gives a worker that has not started a listener on `socket`. It borrows the descriptor until
 * worker_free, or as sockets_stop says. False without memory. */
bool worker_listen(struct worker *worker, const struct listening_socket *socket);

/* Starts its thread, which takes no packet before worker_release. False, with errno set, on
 * failure.
 */
bool worker_start(struct worker *worker);

/* Lets a started worker's thread begin to serve. */
void worker_release(struct worker *worker);

/* Has the running worker make all that it needs for `policy`, and waits for that. False without
 * memory or descriptors. worker_settle_policy must follow either way, so that all workers change
 * their policy or none does. */
bool worker_prepare_policy(struct worker *worker, const struct policy *policy,
                           struct rule_hits *hits);

/* Has the worker adopt or discard what worker_prepare_policy made, and waits for that. `adopt` may
 * be true only if that succeeded. The worker then borrows the new policy and hits, and has no
 * pointer left into the old ones. */
void worker_settle_policy(struct worker *worker, bool adopt);

/* Runs `function` on the running worker's thread, and waits for it. */
void worker_visit(struct worker *worker, void (*function)(struct resolver *, void *context),
                  void *context);

/* Waits until the worker's listeners have stopped. Harmless for a worker that never started. */
void worker_stop(struct worker *worker);

/* After worker_stop: has the thread answer what it has received, and then end. */
void worker_drain(struct worker *worker);

/* After worker_drain: waits for the thread's end. Does nothing for a worker that never started. */
void worker_join(struct worker *worker);

/* Frees a worker that never started, or was joined. Queries that still wait get SERVFAIL. */
void worker_free(struct worker *worker);

/* Its counters, which may be read while it runs. */
const struct stats *worker_stats(const struct worker *worker);
