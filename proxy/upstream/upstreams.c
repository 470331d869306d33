/* The start and end of a worker's upstreams, and the plans by which they change policy. */
#include "exchange.h"
#include "transfer.h"

#include <stdlib.h>

/* A quarter of the timeout leaves time for a fresh connection and for the next server. */
#define RETRY_TIMEOUT_MAX SECOND

struct upstream_plan *upstreams_prepare(struct upstreams *upstreams, const struct policy *policy)
{
    struct upstream_plan *plan =
        calloc(1, sizeof *plan + policy->group_count * sizeof(struct group *));
    bool complete = plan != NULL;

    if (complete) {
        plan->policy = policy;
        plan->group_count = policy->group_count;
        plan->bootstrap = group_new(upstreams, &policy->bootstrap);
        complete = plan->bootstrap != NULL;
    }
    for (size_t i = 0; complete && i < policy->group_count; i++) {
        plan->groups[i] = group_new(upstreams, &policy->groups[i]);
        complete = plan->groups[i] != NULL;
    }
    for (size_t i = 0; complete && i < PROTOCOL_COUNT; i++) {
        if (!protocols[i].is_intercepted)
            continue;
        struct server_config server = server_config_original(&protocols[i]);
        plan->passing[i] =
            group_new(upstreams, &(struct group_config){.servers = &server, .server_count = 1});
        complete = plan->passing[i] != NULL;
    }
    if (complete)
        return plan;
    upstream_plan_free(plan);
    return NULL;
}

void upstream_plan_free(struct upstream_plan *plan)
{
    if (plan == NULL)
        return;
    for (size_t i = 0; i < plan->group_count; i++)
        group_release(plan->groups[i]);
    for (size_t i = 0; i < PROTOCOL_COUNT; i++)
        group_release(plan->passing[i]);
    group_release(plan->bootstrap);
    free(plan);
}

void upstreams_adopt(struct upstreams *upstreams, struct upstream_plan *plan)
{
    upstream_plan_free(upstreams->plan);
    upstreams->plan = plan;
    upstreams->policy = plan->policy;
    upstreams->timeout = plan->policy->timeout_ms * MILLISECOND;
    upstreams->retry_timeout = earlier(upstreams->timeout / 4, RETRY_TIMEOUT_MAX);
    upstreams->hedges.percent = plan->policy->hedge_percent;
}

void upstreams_follow_network(struct upstreams *upstreams)
{
    LIST_FOR_EACH (link, &upstreams->servers)
        server_follow_network(CONTAINER_OF(link, struct server, link));
    LIST_FOR_EACH (link, &upstreams->originals)
        server_follow_network(CONTAINER_OF(link, struct server, link));
}

struct upstreams *upstreams_new(struct loop *loop, const struct policy *policy, struct stats *stats,
                                size_t udp_sockets_max, transport_maker *make_transport)
{
    struct upstreams *upstreams = calloc(1, sizeof *upstreams);

    if (upstreams == NULL)
        return NULL;
    upstreams->loop = loop;
    upstreams->stats = stats;
    upstreams->make_transport = make_transport;
    upstreams->udp_sockets_max = udp_sockets_max;
    upstreams->socket_mark = intercept_socket_mark(&policy->startup->intercept);
    list_init(&upstreams->groups);
    list_init(&upstreams->servers);
    list_init(&upstreams->originals);
    list_init(&upstreams->transfers);
    task_init(&upstreams->collect, groups_collect, upstreams);
    exchange_table_init(upstreams);

    struct upstream_plan *plan = upstreams_prepare(upstreams, policy);
    if (plan == NULL) {
        upstreams_free(upstreams);
        return NULL;
    }
    upstreams_adopt(upstreams, plan);
    return upstreams;
}

void upstreams_validate_with(struct upstreams *upstreams, validating_ask *ask, void *context)
{
    upstreams->ask_validated = ask;
    upstreams->validation_context = context;
}

void upstreams_free(struct upstreams *upstreams)
{
    if (upstreams == NULL)
        return;
    upstreams->is_closing = true;
    transfers_abort(upstreams);
    exchange_table_destroy(upstreams);
    upstream_plan_free(upstreams->plan);
    groups_collect(upstreams);
    LIST_FOR_EACH (link, &upstreams->originals)
        server_free(CONTAINER_OF(link, struct server, link));
    task_cancel(&upstreams->collect);
    free(upstreams);
}
