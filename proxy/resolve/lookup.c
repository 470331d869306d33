/* A lookup's state: what it keeps of its request and its query, and its route across a reload. */
#include "lookup.h"

#include "dns64.h"

#include <stdlib.h>

void lookup_question(const struct lookup *lookup, struct message *query)
{
    message_parse(query, lookup->query, lookup->query_size);
}

static void take_route(struct lookup *lookup, const struct route *route)
{
    lookup->generation = lookup->request.resolver->generation;
    route_keep(&lookup->forwarding.route, &lookup->original, route);
}

bool lookup_follow_policy(struct lookup *lookup)
{
    struct request *request = &lookup->request;
    struct message query;

    if (lookup->generation == request->resolver->generation)
        return true;
    if (lookup->forwarding.is_own)
        return false;
    lookup_question(lookup, &query);
    struct policy_query asked = request_for_policy(request, &query.name);
    struct decision decision = policy_decide(request->resolver->policy, &asked);
    struct route route = route_to_group(request, decision.group);
    uint64_t scope = answer_scope_for(request, &route, lookup->forwarding.plan.relay.is_validated);

    lookup->forwarding.plan.is_cached &= scope == lookup->forwarding.plan.scope;
    lookup->forwarding.plan.scope = scope;
    if (decision.action == ACTION_FORWARD)
        take_route(lookup, &route);
    return decision.action == ACTION_FORWARD;
}

/* A large query's records and options are dropped where it has to be kept. */
static void keep_query(struct lookup *lookup, const struct message *query)
{
    const struct dnssec_config *config = &lookup->request.resolver->policy->dnssec;
    struct writer out = {.wire = lookup->query, .capacity = lookup->query_size};
    uint16_t flags = query->flags;

    if (query->size == lookup->query_size)
        write_bytes(&out, query->wire, query->size);
    else
        message_write_query(&out, &query->name, query->type, query->edns.dnssec_ok);
    lookup->query_size = out.size;
    if (lookup->forwarding.plan.is_cached)
        flags |= DNS_FLAG_AD;
    /* Outside the anchors, the upstream's own validation is better than none. And a DNS64 upstream
     * makes up no AAAA record for a query with CD (RFC 6147 section 5.5). */
    if (lookup->forwarding.plan.relay.is_validated && query->type != DNS_TYPE_AAAA &&
        anchor_for(&config->anchors, &query->name) != NULL)
        flags |= DNS_FLAG_CD;
    store16(lookup->query + HEADER_FLAGS, flags);
}

static size_t size_to_keep(const struct message *query, const struct cache_plan *plan)
{
    if (plan->relay.is_opaque || message_is_transfer(query))
        return 0;
    if (query->size <= DNS_UDP_CLASSIC)
        return query->size;
    return plan->is_cached || plan->relay.is_validated ? DNS_UDP_CLASSIC : 0;
}

struct lookup *lookup_new(const struct request *request, const struct message *query,
                          const struct forwarding *forwarding)
{
    struct client_quota *quota = &request->resolver->quota;
    const struct question *question = &request->question;
    const struct alias_chain *aliases = &request->aliases;
    size_t aliases_size = (size_t)aliases->size + aliases->asked_size;
    size_t query_size = size_to_keep(query, &forwarding->plan);
    enum quota_result taken = client_quota_take(quota, &request->origin.client);

    assert(request_is_open(request));
    if (taken == QUOTA_DENIED)
        return NULL;
    struct lookup *lookup = malloc(sizeof *lookup + query_size + question->size + aliases_size);
    if (lookup == NULL) {
        client_quota_return(quota, &request->origin.client);
        return NULL;
    }
    *lookup =
        (struct lookup){.request = *request, .forwarding = *forwarding, .query_size = query_size};

    uint8_t *room = lookup->query + query_size;
    lookup->request.question.wire = memcpy(room, question->wire, question->size);
    if (aliases->wire != NULL)
        lookup->request.aliases.wire = memcpy(room + question->size, aliases->wire, aliases_size);
    if (query_size > 0)
        keep_query(lookup, query);
    take_route(lookup, &forwarding->route);
    lookup->forwarding.route.is_greedy = taken == QUOTA_EXCEEDED;
    list_init(&lookup->stale.link);
    list_init(&lookup->deadline.link);
    list_init(&lookup->validation.link);
    list_init(&lookup->waiter.link);
    return lookup;
}

void lookup_detach(struct lookup *lookup)
{
    /* Only the channel can tell it. */
    request_destination(&lookup->request);
    request_give_up(&lookup->request);
    list_remove(&lookup->stale.link);
}

void lookup_free(struct lookup *lookup)
{
    struct resolver *resolver = lookup->request.resolver;

    assert(!request_is_open(&lookup->request) && list_is_empty(&lookup->waiter.link));
    flood_return(resolver->flood_guard, &lookup->ticket, OUTCOME_NONE);
    client_quota_return(&resolver->quota, &lookup->request.origin.client);
    list_remove(&lookup->stale.link);
    list_remove(&lookup->deadline.link);
    list_remove(&lookup->validation.link);
    resolver->parked_bytes -= lookup->parked_size;
    free(lookup->parked);
    free(lookup->bogus);
    dns64_free(lookup->dns64);
    free(lookup);
}
