/* A lookup's query on its way upstream, and where whatever comes back goes next. */
#include "cached.h"
#include "lookup.h"

#include "dnsweir/dns/dname.h"

#include <stdlib.h>

static struct lookup *lookup_of(struct waiter *waiter)
{
    return CONTAINER_OF(waiter, struct lookup, waiter);
}

static void validate(struct lookup *lookup, const struct message *response)
{
    struct verdict verdict;

    if (!validate_response(lookup, response, &verdict) && !lookup_ask(lookup))
        validation_fail(lookup, &verdict);
}

static void on_keys(struct validation *validation)
{
    struct lookup *lookup = CONTAINER_OF(validation, struct lookup, validation);
    struct message response;

    message_parse(&response, lookup->parked, lookup->parked_size);
    validate(lookup, &response);
}

static void relay_part(struct lookup *lookup, const struct message *response)
{
    struct answer answer;

    answer_relay(&answer, response, lookup->forwarding.plan.relay, EDE_NONE);
    answer.has_more = true;
    lookup->request.resume(&lookup->request, &answer);
    assert(request_is_open(&lookup->request));
}

static void relay_plain(struct lookup *lookup, const struct message *response)
{
    const struct cache_plan *plan = &lookup->forwarding.plan;

    if (plan->is_built)
        response = cached_store_plain(lookup->request.resolver, plan, response);
    if (response != NULL)
        lookup_relay(lookup, response, EDE_NONE);
    else
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, "its aliases loop");
}

static void take_response(struct lookup *lookup, const struct message *response)
{
    static const struct validation_handlers handlers = {validation_route_for, validation_scope_of,
                                                        validation_is_exempt, on_keys};

    if (lookup->forwarding.plan.relay.is_validated) {
        lookup->validation.handlers = &handlers;
        validate(lookup, response);
    } else if (message_is_answer(response)) {
        relay_plain(lookup, response);
    } else {
        lookup_relay_error(lookup, response);
    }
}

static void take_response_with_dname(struct lookup *lookup, const struct message *response)
{
    struct message completed;
    uint8_t *wire = dname_add_missing_cnames(&completed, response, &lookup->request.resolver->view);

    take_response(lookup, wire != NULL ? &completed : response);
    free(wire);
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct lookup *lookup = lookup_of(waiter);

    flood_answered(lookup->request.resolver->flood_guard, &lookup->ticket, response);
    if (!last)
        relay_part(lookup, response);
    else if (response->has_dname && lookup->forwarding.plan.is_built && message_is_answer(response))
        take_response_with_dname(lookup, response);
    else
        take_response(lookup, response);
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
        validation_fail(lookup, lookup->bogus);
    else
        lookup_fail(lookup, failure == UPSTREAM_TIMED_OUT ? FAILURE_ERROR : FAILURE_SILENCE,
                    errors[failure], NULL);
}

static bool is_congested(struct waiter *waiter)
{
    return lookup_of(waiter)->request.origin.channel->congested;
}

static bool is_gone(struct waiter *waiter)
{
    return lookup_of(waiter)->request.origin.channel->closed;
}

bool lookup_send(struct lookup *lookup, const struct message *query)
{
    static const struct waiter_handlers handlers = {on_response, on_failed, is_congested, is_gone};
    struct upstreams *upstreams = lookup->request.resolver->upstreams;

    lookup->waiter.handlers = &handlers;
    if (message_is_transfer(query))
        return upstream_transfer(upstreams, &lookup->forwarding.route, query, &lookup->waiter);
    if (!upstream_ask(upstreams, &lookup->forwarding.route, query,
                      lookup->request.question.dnssec_ok ||
                          lookup->forwarding.plan.relay.is_validated,
                      &lookup->waiter))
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
