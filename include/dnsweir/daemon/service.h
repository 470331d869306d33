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

/* Takes `source` and `policy` as set, and zeros otherwise. The first does what needs privileges;
 * the second gives those up and serves. False after logging why not. `wake_to_save` is that of
 * trust_store_new. The other two follow in any case. */
bool service_open(struct service *service, void (*wake_to_save)(void));
bool service_start(struct service *service);
void service_drain(struct service *service);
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

struct stats_totals service_totals(const struct service *service);
