/* A resolver's parts: their start, their change of policy and their end. */
#include "dnsweir/upstream/transport/table.h"
#include "lookup.h"
#include "subquery.h"

static bool start_subquery(struct request *request, const struct subquery *subquery,
                           struct answer *answer)
{
    return subquery_start(request, subquery, answer) == STAGE_PENDING;
}

bool resolver_init(struct resolver *resolver, size_t udp_sockets_max)
{
    resolver->start_subquery = start_subquery;
    client_quota_init(&resolver->quota);
    alarm_queue_init(&resolver->stale_alarms, resolver->loop, lookup_on_stale);
    alarm_queue_init(&resolver->deadlines, resolver->loop, lookup_on_deadline);
    resolver->flood_guard = flood_guard_new(resolver->loop, lookup_on_turn);
    resolver->upstreams = upstreams_new(resolver->loop, resolver->policy, resolver->stats,
                                        udp_sockets_max, transport_new);
    resolver->validator = validator_new(resolver->loop, resolver->upstreams, resolver->stats,
                                        resolver->trust_store, &resolver->policy->dnssec);
    if (resolver->flood_guard == NULL || resolver->upstreams == NULL || resolver->validator == NULL)
        return false;
    flood_guard_limit(resolver->flood_guard, resolver->policy->flood_max_in_flight);
    upstreams_validate_with(resolver->upstreams, subquery_for_upstreams, resolver);
    if (resolver->refreshes_anchors)
        resolver->anchor_refresh = anchor_refresh_new(resolver->validator, resolver->policy);
    return resolver->anchor_refresh != NULL || !resolver->refreshes_anchors;
}

void resolver_adopt(struct resolver *resolver, const struct policy *policy, struct rule_hits *hits,
                    struct upstream_plan *plan)
{
    resolver->policy = policy;
    resolver->rule_hits = hits;
    resolver->generation++;
    upstreams_adopt(resolver->upstreams, plan);
    validator_follow_policy(resolver->validator, &policy->dnssec);
    flood_guard_limit(resolver->flood_guard, policy->flood_max_in_flight);
    if (resolver->anchor_refresh != NULL)
        anchor_refresh_follow_policy(resolver->anchor_refresh, policy);
}

void resolver_destroy(struct resolver *resolver)
{
    if (resolver->flood_guard != NULL)
        flood_guard_close(resolver->flood_guard);
    if (resolver->validator != NULL)
        validator_close(resolver->validator);
    upstreams_free(resolver->upstreams);
    anchor_refresh_free(resolver->anchor_refresh);
    validator_free(resolver->validator);
    assert(resolver->quota.waiting == 0 && resolver->parked_bytes == 0);
    flood_guard_free(resolver->flood_guard);
    alarm_queue_destroy(&resolver->stale_alarms);
    alarm_queue_destroy(&resolver->deadlines);
}
