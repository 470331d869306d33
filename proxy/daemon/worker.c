/* A worker's thread, the calls that the main thread runs on it, and its drain at a stop. */
#include "dnsweir/daemon/worker.h"

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Beyond the query timeout, how long a stop waits for clients to take their replies. */
#define DRAIN_GRACE SECOND

struct worker {
    struct loop loop;
    struct stats stats;
    struct listener_context *listener_context;
    struct list listeners;
    pthread_t thread;
    bool started;
    sem_t released;

    /* The main thread's calls, one at a time. */
    int call_fd;
    struct event called;
    _Atomic(void (*)(struct worker *)) call;
    sem_t returned;
    const struct policy *next_policy;
    struct rule_hits *next_hits;
    struct upstream_plan *next_plan;
    void (*visitor)(struct resolver *, void *);
    void *visit_context;

    struct timer drain_deadline;
    bool stopping;
    bool out_of_time;
    struct resolver resolver;
};

static void on_called(evutil_socket_t fd, short what, void *context)
{
    struct worker *worker = context;
    eventfd_t ignored;

    (void)what;
    eventfd_read(fd, &ignored);
    worker->call(worker);
    sem_post(&worker->returned);
}

/* Runs `function` on the worker's thread, and waits for it. */
static void call(struct worker *worker, void (*function)(struct worker *))
{
    worker->call = function;
    eventfd_write(worker->call_fd, 1);
    while (sem_wait(&worker->returned) != 0)
        continue;
}

/* The worker never stops following them: queries under way may still ask. */
static bool follow_interfaces(struct worker *worker, const struct policy *policy)
{
    if (worker->resolver.interfaces == NULL && policy_needs_interfaces(policy))
        worker->resolver.interfaces = interfaces_new(&worker->loop, &policy->startup->intercept);
    return worker->resolver.interfaces != NULL || !policy_needs_interfaces(policy);
}

static void prepare_policy(struct worker *worker)
{
    if (follow_interfaces(worker, worker->next_policy))
        worker->next_plan = upstreams_prepare(worker->resolver.upstreams, worker->next_policy);
}

static void adopt_policy(struct worker *worker)
{
    resolver_adopt(&worker->resolver, worker->next_policy, worker->next_hits, worker->next_plan);
    worker->next_plan = NULL;
    LIST_FOR_EACH (link, &worker->listeners) {
        struct listener *listener = CONTAINER_OF(link, struct listener, link);
        if (listener->follow_policy != NULL)
            listener->follow_policy(listener);
    }
}

static void discard_policy(struct worker *worker)
{
    upstream_plan_free(worker->next_plan);
    worker->next_plan = NULL;
}

bool worker_prepare_policy(struct worker *worker, const struct policy *policy,
                           struct rule_hits *hits)
{
    assert(worker->next_plan == NULL);
    worker->next_policy = policy;
    worker->next_hits = hits;
    call(worker, prepare_policy);
    return worker->next_plan != NULL;
}

void worker_settle_policy(struct worker *worker, bool adopt)
{
    call(worker, adopt ? adopt_policy : discard_policy);
}

static void take_visitor(struct worker *worker)
{
    worker->visitor(&worker->resolver, worker->visit_context);
}

void worker_visit(struct worker *worker, void (*function)(struct resolver *, void *context),
                  void *context)
{
    worker->visitor = function;
    worker->visit_context = context;
    call(worker, take_visitor);
}

static void stop_listeners(struct worker *worker)
{
    LIST_FOR_EACH (link, &worker->listeners) {
        struct listener *listener = CONTAINER_OF(link, struct listener, link);
        listener->stop(listener);
    }
}

static void begin_to_drain(struct worker *worker)
{
    uint64_t timeout = worker->resolver.policy->timeout_ms * MILLISECOND;

    worker->stopping = true;
    timer_set(&worker->drain_deadline, loop_now(&worker->loop) + timeout + DRAIN_GRACE);
    LIST_FOR_EACH (link, &worker->listeners) {
        struct listener *listener = CONTAINER_OF(link, struct listener, link);
        if (listener->drain != NULL)
            listener->drain(listener);
    }
}

static void on_drain_deadline(void *context)
{
    struct worker *worker = context;
    worker->out_of_time = true;
}

static bool is_drained(const struct worker *worker)
{
    LIST_FOR_EACH (link, &worker->listeners) {
        const struct listener *listener = CONTAINER_OF(link, struct listener, link);
        if (listener->is_busy != NULL && listener->is_busy(listener))
            return false;
    }
    return worker->resolver.quota.waiting == 0;
}

static void *run(void *context)
{
    struct worker *worker = context;

    while (sem_wait(&worker->released) != 0)
        continue;
    while (!worker->stopping || !(worker->out_of_time || is_drained(worker)))
        loop_turn(&worker->loop);
    return NULL;
}

struct worker *worker_new(const struct policy *policy, const struct shared_state *shared,
                          size_t udp_sockets_max, bool is_first)
{
    struct worker *worker = calloc(1, sizeof *worker);

    if (worker == NULL)
        return NULL;
    if (!loop_init(&worker->loop)) {
        free(worker);
        return NULL;
    }

    worker->resolver.limiter = shared->limiter;
    list_init(&worker->listeners);
    timer_init(&worker->drain_deadline, &worker->loop, on_drain_deadline, worker);
    worker->resolver.loop = &worker->loop;
    worker->resolver.policy = policy;
    worker->resolver.stats = &worker->stats;
    worker->resolver.cache = shared->cache;
    worker->resolver.rule_hits = shared->rule_hits;
    worker->resolver.trust_store = shared->trust_store;
    worker->resolver.refreshes_anchors = is_first;
    bool resolves = resolver_init(&worker->resolver, udp_sockets_max);
    worker->listener_context = listener_context_new(&worker->resolver, shared->admission);
    sem_init(&worker->released, 0, 0);
    sem_init(&worker->returned, 0, 0);
    worker->call_fd = eventfd(0, EFD_CLOEXEC);
    event_assign(&worker->called, worker->loop.base, worker->call_fd, EV_READ | EV_PERSIST,
                 on_called, worker);
    if (!resolves || worker->listener_context == NULL || !follow_interfaces(worker, policy) ||
        worker->call_fd < 0 || event_add(&worker->called, NULL) != 0) {
        int error = errno;
        worker_free(worker);
        errno = error;
        return NULL;
    }
    return worker;
}

bool worker_intercept(struct worker *worker)
{
    assert(!worker->started);
    return listener_context_intercept(worker->listener_context);
}

bool worker_listen(struct worker *worker, const struct listening_socket *socket)
{
    struct listener_context *context = worker->listener_context;

    assert(!worker->started);
    struct listener *listener = socket->is_queue
                                    ? queue_listener_new(context, socket->queue, socket->fd)
                                    : listener_new(context, &socket->endpoint, socket->fd);
    if (listener != NULL)
        list_append(&worker->listeners, &listener->link);
    return listener != NULL;
}

bool worker_start(struct worker *worker)
{
    errno = pthread_create(&worker->thread, NULL, run, worker);
    worker->started = errno == 0;
    if (worker->started)
        pthread_setname_np(worker->thread, "worker");
    return worker->started;
}

void worker_release(struct worker *worker)
{
    sem_post(&worker->released);
}

void worker_stop(struct worker *worker)
{
    worker_release(worker);
    if (worker->started)
        call(worker, stop_listeners);
}

void worker_drain(struct worker *worker)
{
    if (worker->started)
        call(worker, begin_to_drain);
}

void worker_join(struct worker *worker)
{
    if (worker->started)
        pthread_join(worker->thread, NULL);
    worker->started = false;
}

void worker_free(struct worker *worker)
{
    assert(!worker->started);
    /* The listeners outlive the queries, whose SERVFAILs they still send. */
    resolver_destroy(&worker->resolver);
    loop_run_tasks(&worker->loop);
    for (struct list *link; (link = list_pop(&worker->listeners)) != NULL;) {
        struct listener *listener = CONTAINER_OF(link, struct listener, link);
        listener->destroy(listener);
    }
    loop_run_tasks(&worker->loop);
    listener_context_free(worker->listener_context);
    interfaces_free(worker->resolver.interfaces);
    timer_cancel(&worker->drain_deadline);
    event_del(&worker->called);
    sem_destroy(&worker->released);
    sem_destroy(&worker->returned);
    if (worker->call_fd >= 0)
        close(worker->call_fd);
    loop_destroy(&worker->loop);
    free(worker);
}

const struct stats *worker_stats(const struct worker *worker)
{
    return &worker->stats;
}
