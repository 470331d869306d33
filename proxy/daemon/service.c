/* The order in which shared state, workers and sockets start and end, and calls to all workers. */
#include "dnsweir/daemon/service.h"
#include "start_failure.h"

#include "dnsweir/daemon/privileges.h"
#include "dnsweir/intercept/failure.h"
#include "dnsweir/log/log.h"
#include "sandbox.h"

#include <errno.h>

void service_configure_shared_state(const struct service *service)
{
    const struct dnssec_config *dnssec = &service->policy->dnssec;

    cache_resize(service->shared.cache, service->policy->cache.size,
                 dnssec->validate && (dnssec->aggressive_nsec || dnssec->aggressive_nsec3));
    trust_store_use_file(service->shared.trust_store, dnssec->validate ? dnssec->state_file : NULL);
}

static bool prepare_interception(const struct service *service)
{
    const char *missing = privileges_missing(&service->policy->startup->intercept);

    if (missing != NULL)
        return intercept_failed(missing, EPERM, "start as root, or grant that capability");
    for (size_t i = 0; i < service->worker_count; i++) {
        if (!worker_intercept(service->workers[i]))
            return false;
    }
    return true;
}

static bool lend_sockets(const struct service *service)
{
    for (size_t i = 0; i < service->sockets.count; i++) {
        const struct listening_socket *socket = &service->sockets.all[i];
        if (!worker_listen(service->workers[socket->worker], socket))
            return start_failed(ENOMEM);
    }
    return true;
}

bool service_open(struct service *service, void (*wake_to_save)(void))
{
    const struct policy *policy = service->policy;
    const struct sizing *sizing = &service->sizing;

    service->sizing = sizing_for(policy);
    service->shared.limiter = rate_limiter_new();
    service->shared.admission =
        admission_new(sizing->max_connections, sizing->max_connections_per_client);
    service->shared.cache = cache_new(sizing->workers);
    service->shared.trust_store = trust_store_new(wake_to_save);
    service->shared.rule_hits = rule_hits_new(policy);
    if (service->shared.admission == NULL || service->shared.limiter == NULL ||
        service->shared.cache == NULL || service->shared.trust_store == NULL ||
        service->shared.rule_hits == NULL)
        return start_failed(errno);
    service_configure_shared_state(service);
    while (service->worker_count < sizing->workers) {
        struct worker *worker = worker_new(policy, &service->shared, sizing->udp_sockets_max,
                                           service->worker_count == 0);
        if (worker == NULL)
            return start_failed(errno);
        service->workers[service->worker_count++] = worker;
    }
    return prepare_interception(service) &&
           sockets_open(&service->sockets, policy, service->worker_count) && lend_sockets(service);
}

bool service_start(struct service *service)
{
    if (!privileges_drop(service->policy))
        return false;
    for (size_t i = 0; i < service->worker_count; i++) {
        if (!worker_start(service->workers[i]))
            return start_failed(errno);
    }
    if (!log_start_writer())
        return start_failed(errno);
    if (service->policy->startup->sandbox)
        sandbox_enter();
    service->started_at = clock_now();
    for (size_t i = 0; i < service->worker_count; i++)
        worker_release(service->workers[i]);
    return true;
}

void service_drain(struct service *service)
{
    for (size_t i = 0; i < service->worker_count; i++) {
        worker_stop(service->workers[i]);
        sockets_stop(&service->sockets, i);
    }
    for (size_t i = 0; i < service->worker_count; i++)
        worker_drain(service->workers[i]);
    for (size_t i = 0; i < service->worker_count; i++)
        worker_join(service->workers[i]);
}

void service_destroy(struct service *service)
{
    for (size_t i = 0; i < service->worker_count; i++)
        worker_free(service->workers[i]);
    sockets_close(&service->sockets);
    rule_hits_free(service->shared.rule_hits);
    trust_store_free(service->shared.trust_store);
    cache_free(service->shared.cache);
    admission_free(service->shared.admission);
    rate_limiter_free(service->shared.limiter);
}

void service_visit(const struct service *service,
                   void (*function)(struct resolver *, void *context), void *context)
{
    for (size_t i = 0; i < service->worker_count; i++)
        worker_visit(service->workers[i], function, context);
}

static void follow_network(struct resolver *resolver, void *context)
{
    (void)context;
    upstreams_follow_network(resolver->upstreams);
}

void service_follow_network(struct service *service)
{
    service_visit(service, follow_network, NULL);
}

static void forget_keys(struct resolver *resolver, void *name)
{
    validator_forget(resolver->validator, name);
}

size_t service_flush(const struct service *service, const struct name *name)
{
    struct name copy = *name;

    service_visit(service, forget_keys, &copy);
    return cache_flush(service->shared.cache, name);
}

struct stats_totals service_totals(const struct service *service)
{
    struct cache_usage cache = cache_usage(service->shared.cache);
    struct stats_totals totals = {.cache_bytes = cache.bytes,
                                  .cache_entries = cache.entries,
                                  .cache_evictions = cache.evictions};

    for (size_t i = 0; i < service->worker_count; i++)
        stats_add(&totals, worker_stats(service->workers[i]));
    return totals;
}
