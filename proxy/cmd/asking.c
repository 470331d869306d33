/* The proxy's own upstream code, on a loop that turns only while a command waits. */
#include "asking.h"

#include "dnsweir/log/log.h"
#include "dnsweir/upstream/transport/table.h"

#include <stdlib.h>

enum { UDP_SOCKETS_MAX = 4 };

struct asking {
    struct loop loop;
    struct stats stats;
    struct upstreams *upstreams;
};

struct wait {
    struct waiter waiter;
    void (*take)(void *context, const struct message *response);
    void *context;
    bool is_answered;
    bool has_failed;
    enum upstream_failure failure;
};

struct asking *asking_open(const struct policy *policy)
{
    struct asking *asking = calloc(1, sizeof *asking);

    if (asking == NULL || !log_start(LOG_FORMAT_TEXT, LEVEL_WARNING)) {
        free(asking);
        return NULL;
    }
    if (loop_init(&asking->loop))
        asking->upstreams =
            upstreams_new(&asking->loop, policy, &asking->stats, UDP_SOCKETS_MAX, transport_new);
    if (asking->upstreams != NULL)
        return asking;
    asking_close(asking);
    return NULL;
}

void asking_close(struct asking *asking)
{
    if (asking == NULL)
        return;
    upstreams_free(asking->upstreams);
    loop_run_tasks(&asking->loop);
    loop_destroy(&asking->loop);
    log_stop();
    free(asking);
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct wait *wait = CONTAINER_OF(waiter, struct wait, waiter);

    wait->take(wait->context, response);
    wait->is_answered = last;
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    struct wait *wait = CONTAINER_OF(waiter, struct wait, waiter);

    wait->has_failed = true;
    wait->failure = failure;
}

static bool never(struct waiter *waiter)
{
    (void)waiter;
    return false;
}

bool asking_ask(struct asking *asking, const struct message *query,
                void (*take)(void *context, const struct message *response), void *context,
                enum upstream_failure *failure)
{
    static const struct waiter_handlers handlers = {on_response, on_failed, never, never};
    static const struct route route = {.group = GROUP_DEFAULT};
    struct wait wait = {.waiter.handlers = &handlers, .take = take, .context = context};

    if (!(message_is_transfer(query)
              ? upstream_transfer(asking->upstreams, &route, query, &wait.waiter)
              : upstream_ask(asking->upstreams, &route, query, query->edns.dnssec_ok,
                             &wait.waiter)))
        on_failed(&wait.waiter, UPSTREAM_OVERLOADED);
    for (loop_run_tasks(&asking->loop); !wait.is_answered && !wait.has_failed;)
        loop_turn(&asking->loop);
    *failure = wait.failure;
    return wait.is_answered;
}
