/* A lookup on its way upstream: what it keeps of the query, its route, and what comes back. */
#include "lookup.h"

#include <stdlib.h>

/* Where a detached request's reply would go. Never written to. */
static struct channel nobody[CLIENT_TRANSPORTS] = {
    [CLIENT_UDP] = {.transport = CLIENT_UDP, .closed = true},
    [CLIENT_TCP] = {.transport = CLIENT_TCP, .closed = true},
    [CLIENT_QRP] = {.transport = CLIENT_QRP, .closed = true},
    [CLIENT_TLS] = {.transport = CLIENT_TLS, .closed = true},
};

static struct lookup *lookup_of(struct waiter *waiter)
{
    return CONTAINER_OF(waiter, struct lookup, waiter);
}

void lookup_question(const struct lookup *lookup, struct message *query)
{
    message_parse(query, lookup->query, lookup->query_size);
}

void lookup_forget_channel(struct lookup *lookup)
{
    struct request *request = &lookup->request;

    if (request->origin.channel->find_server != NULL) {
        request->origin.local_address = *request_destination(request);
        request->was_intercepted = true;
    }
    request->origin.channel = &nobody[request->origin.channel->transport];
    lookup->is_detached = true;
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct lookup *lookup = lookup_of(waiter);
    struct resolver *resolver = lookup->request.resolver;

    flood_return(resolver->flood_guard, &lookup->ticket,
                 response->rcode == DNS_NOERROR ? OUTCOME_GOOD : OUTCOME_BAD);
    if (!last) {
        deliver(&lookup->request, response, EDE_NONE);
    } else if (lookup->plan.is_validated) {
        validate_response(lookup, response);
    } else if (!message_is_answer(response)) {
        lookup_relay_error(lookup, response);
    } else {
        if (lookup->plan.is_cached)
            cached_store_plain(resolver, &lookup->plan, response);
        lookup_answer(lookup, response, EDE_NONE);
    }
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    static const enum edns_error errors[] = {
        [UPSTREAM_TIMED_OUT] = EDE_NO_REACHABLE_AUTHORITY,
        [UPSTREAM_UNREACHABLE] = EDE_NETWORK_ERROR,
        [UPSTREAM_OVERLOADED] = EDE_OTHER,
        [UPSTREAM_BOGUS] = EDE_BOGUS,
    };
    struct lookup *lookup = lookup_of(waiter);

    /* An upstream that is out of reach is no zone's fault. */
    flood_return(lookup->request.resolver->flood_guard, &lookup->ticket,
                 failure == UPSTREAM_TIMED_OUT ? OUTCOME_BAD : OUTCOME_NONE);
    if (lookup->bogus != NULL)
        validation_give_up(lookup);
    else
        lookup_fail(lookup, FAILURE_SILENCE, errors[failure], NULL);
}

static bool is_congested(struct waiter *waiter)
{
    return lookup_of(waiter)->request.origin.channel->congested;
}

static bool is_gone(struct waiter *waiter)
{
    return lookup_of(waiter)->request.origin.channel->closed;
}

static void take_route(struct lookup *lookup, const struct route *route)
{
    lookup->generation = lookup->request.resolver->generation;
    route_keep(&lookup->route, &lookup->original, route);
}

bool lookup_follow_policy(struct lookup *lookup)
{
    struct request *request = &lookup->request;
    struct message query;

    if (lookup->generation == request->resolver->generation)
        return true;
    if (lookup->is_own)
        return false;
    lookup_question(lookup, &query);
    struct policy_query asked = request_for_policy(request, &query.name);
    struct decision decision = policy_decide(request->resolver->policy, &asked);
    struct route route = route_to_group(request, decision.group);
    uint64_t scope = scope_for(request->resolver, &route, lookup->plan.is_validated);

    lookup->plan.is_cached &= scope == lookup->plan.scope;
    lookup->plan.scope = scope;
    if (decision.action == ACTION_FORWARD)
        take_route(lookup, &route);
    return decision.action == ACTION_FORWARD;
}

bool lookup_send(struct lookup *lookup, const struct message *query)
{
    static const struct waiter_handlers handlers = {on_response, on_failed, is_congested, is_gone};
    struct upstreams *upstreams = lookup->request.resolver->upstreams;

    lookup->waiter.handlers = &handlers;
    if (message_is_transfer(query))
        return upstream_transfer(upstreams, &lookup->route, query, &lookup->waiter);
    if (!upstream_ask(upstreams, &lookup->route, query,
                      lookup->request.dnssec_ok || lookup->plan.is_validated, &lookup->waiter))
        return false;
    /* One name is no flood, however many ask for it. */
    if (lookup->waiter.has_joined)
        flood_return(lookup->request.resolver->flood_guard, &lookup->ticket, OUTCOME_NONE);
    return true;
}

bool lookup_ask(struct lookup *lookup)
{
    struct message query;

    lookup_question(lookup, &query);
    return lookup_follow_policy(lookup) && lookup_send(lookup, &query);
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
    if (lookup->plan.is_cached)
        flags |= DNS_FLAG_AD;
    /* Outside the anchors, the upstream's own validation is better than none. */
    if (lookup->plan.is_validated && anchor_for(&config->anchors, &query->name) != NULL)
        flags |= DNS_FLAG_CD;
    store16(lookup->query + HEADER_FLAGS, flags);
}

static size_t size_to_keep(const struct request *request, const struct message *query,
                           const struct cache_plan *plan)
{
    if (request->opaque || message_is_transfer(query))
        return 0;
    if (query->size <= DNS_UDP_CLASSIC)
        return query->size;
    return plan->is_cached || plan->is_validated ? DNS_UDP_CLASSIC : 0;
}

struct lookup *lookup_new(const struct request *request, const struct message *query,
                          const struct route *route, const struct cache_plan *plan)
{
    struct client_quota *quota = &request->resolver->quota;
    size_t query_size = size_to_keep(request, query, plan);
    enum quota_result share = client_quota_take(quota, &request->origin.client);

    if (share == QUOTA_DENIED)
        return NULL;
    struct lookup *lookup =
        malloc(sizeof *lookup + query_size + request->question_size + request->chain_size);
    if (lookup == NULL) {
        client_quota_return(quota, &request->origin.client);
        return NULL;
    }
    *lookup = (struct lookup){.request = *request, .plan = *plan, .query_size = query_size};
    uint8_t *question = lookup->query + query_size;
    lookup->request.question = memcpy(question, request->question, request->question_size);
    if (request->chain != NULL)
        lookup->request.chain =
            memcpy(question + request->question_size, request->chain, request->chain_size);
    if (query_size > 0)
        keep_query(lookup, query);
    take_route(lookup, route);
    lookup->route.is_greedy = share == QUOTA_EXCEEDED;
    list_init(&lookup->stale.link);
    list_init(&lookup->deadline.link);
    list_init(&lookup->validation.link);
    list_init(&lookup->own_waiters);
    return lookup;
}

bool lookup_for_upstreams(void *resolver, const struct route *route, const struct message *query,
                          struct waiter *waiter)
{
    union address self = address_from_bytes(AF_INET6, &in6addr_loopback, 0, 0);
    struct request request = {
        .resolver = resolver,
        .origin = {&nobody[CLIENT_UDP], self, self, INTERFACE_LOOPBACK},
        .received_at = loop_now(((struct resolver *)resolver)->loop),
        .type = query->type,
        .size_limit = DNS_UDP_CLASSIC,
        .question_size = query->question_size,
        .question = query->wire + DNS_HEADER_SIZE,
    };
    struct cache_plan plan = {.scope = scope_for(resolver, route, true), .is_validated = true};
    struct lookup *lookup = lookup_new(&request, query, route, &plan);

    if (lookup == NULL)
        return false;
    lookup->is_own = lookup->is_detached = true;
    if (!lookup_ask(lookup)) {
        lookup_discard(lookup);
        return false;
    }
    list_append(&lookup->own_waiters, &waiter->link);
    return true;
}
