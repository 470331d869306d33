/* Adds each server's health and traffic to the report of its entry in the policy. */
#include "dnsweir/upstream/report.h"

#include "dnsweir/upstream/server.h"

static enum server_state state_of(const struct server *server)
{
    static const enum server_state states[] = {[HEALTH_GOOD] = SERVER_UP,
                                               [HEALTH_IN_DOUBT] = SERVER_IN_DOUBT,
                                               [HEALTH_DOWN] = SERVER_DOWN};

    return server->health == HEALTH_GOOD && server->answers == 0 ? SERVER_UNUSED
                                                                 : states[server->health];
}

static size_t connections_of(const struct transport *transport)
{
    return transport != NULL && transport->methods->count_connections != NULL
               ? transport->methods->count_connections(transport)
               : 0;
}

static void add_traffic(struct server_report *report, const struct server *server)
{
    report->answers += server->answers;
    report->outages += server->outages;
    LIST_FOR_EACH (link, &server->attempts) {
        const struct attempt *attempt = CONTAINER_OF(link, struct attempt, at_server);
        report->in_flight += attempt->asker != NULL && !attempt->is_probe;
    }
    report->connections += connections_of(server->primary) + connections_of(server->fallback);
}

static void add_server(struct server_report *report, const struct server *server)
{
    add_traffic(report, server);
    if (state_of(server) > report->state)
        report->state = state_of(server);
    if (server_is_down(server))
        snprintf(report->reason, sizeof report->reason, "%s", server->down_reason);
    report->round_trip = later(report->round_trip, server->round_trip.smoothed);
    if (server->states_keepalive) {
        report->states_keepalive = true;
        report->keepalive_ms = server->keepalive_ms;
    }
}

/* That a client chose a dead server is no fault of the entry's. */
static void add_originals(struct server_report *report, const struct upstreams *upstreams)
{
    report->answers += upstreams->evicted_answers;
    report->outages += upstreams->evicted_outages;
    LIST_FOR_EACH (link, &upstreams->originals) {
        const struct server *server = CONTAINER_OF(link, struct server, link);
        add_traffic(report, server);
        if (state_of(server) == SERVER_UP)
            report->state = SERVER_UP;
    }
}

void upstreams_report(struct upstreams *upstreams, struct server_report *reports)
{
    const struct upstream_plan *plan = upstreams->plan;

    for (size_t index = 0; index <= plan->group_count; index++) {
        const struct group *group =
            index < plan->group_count ? plan->groups[index] : plan->bootstrap;
        for (size_t i = 0; i < group->count; i++) {
            if (group->servers[i] != NULL)
                add_server(reports++, group->servers[i]);
            else
                add_originals(reports++, upstreams);
        }
    }
}
