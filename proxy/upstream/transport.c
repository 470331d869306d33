/* What all transports have in common: the backlog, and the task that offers it to them. */
#include "dnsweir/upstream/server.h"

static void take_backlog(void *context)
{
    struct transport *transport = context;

    if (transport->server->bootstrap == NULL || bootstrap_refresh(transport->server->bootstrap))
        transport->methods->take_backlog(transport);
}

void transport_init(struct transport *transport, const struct transport_methods *methods,
                    struct server *server, enum protocol_id protocol)
{
    assert((methods->repeat != NULL) == (methods->recovery == RECOVERS_BY_REPEAT));
    *transport = (struct transport){.methods = methods,
                                    .protocol = &protocols[protocol],
                                    .server = server,
                                    .fullest_edns_mode = protocols[protocol].carries_keepalive
                                                             ? EDNS_MODE_FULL
                                                             : EDNS_MODE_NO_KEEPALIVE};
    list_init(&transport->backlog);
    list_init(&transport->greedy_backlog);
    task_init(&transport->take_backlog, take_backlog, transport);
}

void transport_free(struct transport *transport)
{
    assert(transport_next(transport) == NULL);
    task_cancel(&transport->take_backlog);
    transport->methods->destroy(transport);
}

void transport_follow_path(struct transport *transport)
{
    transport->methods->follow_path(transport);
    transport_wake(transport);
}

void transport_fail_backlog(struct transport *transport)
{
    for (struct attempt *attempt; (attempt = transport_next(transport)) != NULL;)
        attempt_failed(attempt, ATTEMPT_FAILED);
}

void transport_wake(struct transport *transport)
{
    if (transport_next(transport) != NULL)
        task_schedule(transport->server->upstreams->loop, &transport->take_backlog);
}
