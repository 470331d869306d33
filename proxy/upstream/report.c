#include "dnsweir/upstream/report.h"

#include "dnsweir/upstream/transport/tcp.h"

static enum server_state state_of(const struct server *server)
{
    if (server->down)
        return SERVER_DOWN;
    if (server->is_in_doubt)
        return SERVER_IN_DOUBT;
    return server->has_answered ? SERVER_UP : SERVER_UNUSED;
}

static void add_traffic(struct server_report *report, const struct server *server)
{
    report->answers += server->answers;
    report->outages += server->outages;
    LIST_FOR_EACH (link, &server->attempts) {
        const struct attempt *attempt = CONTAINER_OF(link, struct attempt, at_server);
        report->in_flight += attempt->asker != NULL && !attempt->is_probe;
    }
    if (server->tcp != NULL)
        report->connections +=
            CONTAINER_OF(server->tcp, struct tcp_pool, transport)->connection_count;
}

static void add_server(struct server_report *report, const struct server *server)
{
    add_traffic(report, server);
    if (state_of(server) > report->state)
        report->state = state_of(server);
    if (server->down)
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
