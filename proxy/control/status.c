/* Gathers the status from the policy, the workers and the trust store. */
#include "dnsweir/control/status.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/decision.h"
#include "dnsweir/upstream/report.h"

#include <stdlib.h>

struct survey {
    struct server_report *servers;
    struct top_clients do_bit_clients;
};

static void survey_worker(struct resolver *resolver, void *context)
{
    struct survey *survey = context;
    const struct top_clients *own = &resolver->do_bit_clients;

    upstreams_report(resolver->upstreams, survey->servers);
    for (size_t i = 0; i < own->count; i++)
        top_clients_add(&survey->do_bit_clients, &own->clients[i].address, own->clients[i].count);
}

static json_t *number(uint64_t value)
{
    return json_integer((json_int_t)value);
}

/* It may quote a certificate, which holds any bytes. */
static json_t *printable(char *text)
{
    for (char *at = text; *at != '\0'; at++) {
        if (*at < ' ' || *at > '~')
            *at = '?';
    }
    return json_string(text);
}

static json_t *describe_counters(const struct stats_totals *totals)
{
    struct log_field fields[STATS_FIELDS];
    json_t *counters = json_object();

    stats_list(fields, totals, &(struct stats_totals){0});
    for (size_t i = 0; i < STATS_FIELDS; i++)
        json_object_set_new(counters, fields[i].key, number(fields[i].number));
    return counters;
}

static json_t *describe_server(const char *group, size_t position,
                               const struct server_config *config, struct server_report *report)
{
    static const char *const states[] = {[SERVER_UNUSED] = "unused",
                                         [SERVER_UP] = "up",
                                         [SERVER_IN_DOUBT] = "in_doubt",
                                         [SERVER_DOWN] = "down"};

    return json_pack(
        "{ss so ss ss so so so so so so so}", "group", group, "position", number(position),
        "upstream", config->url, "state", states[report->state], "reason",
        report->state == SERVER_DOWN ? printable(report->reason) : json_null(), "round_trip_us",
        report->round_trip > 0 ? number(report->round_trip) : json_null(), "connections",
        number(report->connections), "in_flight", number(report->in_flight), "keepalive_ms",
        report->states_keepalive ? number(report->keepalive_ms) : json_null(), "answers",
        number(report->answers), "outages", number(report->outages));
}

static const struct group_config *group_at(const struct policy *policy, size_t index)
{
    return index < policy->group_count ? &policy->groups[index] : &policy->bootstrap;
}

static json_t *describe_upstreams(const struct policy *policy, struct server_report *reports)
{
    json_t *servers = json_array();

    for (size_t index = 0; index <= policy->group_count; index++) {
        const struct group_config *group = group_at(policy, index);
        for (size_t i = 0; i < group->server_count; i++)
            json_array_append_new(servers,
                                  describe_server(group->name != NULL ? group->name : "(bootstrap)",
                                                  i, &group->servers[i], reports++));
    }
    return servers;
}

/* Rules that share a name share an entry, as they do in the log. */
static json_t *describe_rules(const struct policy *policy, const struct rule_hits *hits)
{
    json_t *rules = json_array();
    json_t *by_name = json_object();

    for (size_t i = 0; i < policy->rule_count; i++) {
        const char *name = policy_rule_name(policy, i);
        json_t *rule = json_object_get(by_name, name);
        if (rule == NULL) {
            rule = json_pack("{ss ss}", "rule", name, "action",
                             action_to_text(policy_rule_action(policy, i)));
            json_object_set(by_name, name, rule);
            json_array_append(rules, rule);
            json_decref(rule);
            rule = json_object_get(by_name, name);
        }
        json_object_set_new(rule, "hits",
                            number((uint64_t)status_number(rule, "hits") + rule_hits_of(hits, i)));
    }
    json_decref(by_name);
    return rules;
}

static json_t *describe_clients(struct top_clients *top)
{
    json_t *clients = json_array();
    char text[ADDRESS_TEXT_SIZE];

    top_clients_sort(top);
    for (const struct top_client *client = top->clients; client < top->clients + top->count;
         client++)
        json_array_append_new(clients, json_pack("{ss so}", "client",
                                                 address_host_to_text(&client->address, text),
                                                 "queries", number(client->count)));
    return clients;
}

static json_t *describe_anchors(const struct service *service)
{
    const struct dnssec_config *dnssec = &service->policy->dnssec;
    json_t *keys = json_array();
    struct trust_point point;
    char zone[NAME_TEXT_SIZE];

    for (size_t i = 0; dnssec->validate && i < dnssec->anchors.count; i++) {
        trust_store_get(service->shared.trust_store, &dnssec->anchors.anchors[i], &point);
        name_to_text(dnssec->anchors.anchors[i].zone.wire, zone);
        for (const struct tracked_key *key = point.keys; key < point.keys + point.count; key++)
            json_array_append_new(keys, json_pack("{ss si ss sb}", "zone", zone, "key_tag",
                                                  (int)key_tag_of(key), "state",
                                                  key_state_to_text(key->state), "trusted",
                                                  (int)key_is_trusted(key)));
    }
    return keys;
}

json_t *status_collect(const struct service *service, const struct stats_totals *totals)
{
    const struct policy *policy = service->policy;
    size_t server_count = 1;

    for (size_t index = 0; index <= policy->group_count; index++)
        server_count += group_at(policy, index)->server_count;
    struct survey survey = {.servers = calloc(server_count, sizeof *survey.servers)};
    if (survey.servers == NULL)
        return NULL;
    service_visit(service, survey_worker, &survey);
    json_t *status = json_pack(
        "{ss so so ss sb so so so so so so so}", "version", PACKAGE_VERSION, "uptime",
        number((clock_now() - service->started_at) / SECOND), "workers",
        number(service->worker_count), "intercept",
        intercept_mode_to_text(policy->startup->intercept.mode), "last_reload_failed",
        (int)service->is_stale, "reloads_failed", number(service->reloads_failed),
        "client_connections", number(admission_count(service->shared.admission)), "counters",
        describe_counters(totals), "upstreams", describe_upstreams(policy, survey.servers), "rules",
        describe_rules(policy, service->shared.rule_hits), "do_bit_clients",
        describe_clients(&survey.do_bit_clients), "anchors", describe_anchors(service));
    free(survey.servers);
    return status;
}
