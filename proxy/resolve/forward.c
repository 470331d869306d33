/* The last stage of the way in: a lookup, which the flood guard may make wait for its turn. */
#include "cached.h"
#include "lookup.h"
#include "stages.h"

/* RFC 8767's client response timer. */
#define STALE_AFTER (1800 * MILLISECOND)

/* False if it can neither ask nor wait. A name that was cached is no part of a flood. */
static bool launch(struct lookup *lookup, const struct message *query)
{
    struct resolver *resolver = lookup->request.resolver;
    const struct forwarding *forwarding = &lookup->forwarding;
    uint64_t now = loop_now(resolver->loop);
    enum flood_admission admission = FLOOD_GO;

    /* Clients' queries wait for it, so nothing may hold it up. */
    if (forwarding->is_own)
        return lookup_ask(lookup);
    if (forwarding->has_stale_answer) {
        alarm_set(&resolver->stale_alarms, &lookup->stale, now + STALE_AFTER);
    } else if (!forwarding->plan.relay.skips_policy) {
        struct flood_query asked = {&query->name, scope_for(resolver, &forwarding->route, false),
                                    &lookup->request.origin.client, forwarding->is_sensitive};
        admission = flood_admit(resolver->flood_guard, &lookup->ticket, &asked);
    }
    if (admission != FLOOD_GO)
        stats_count(resolver->stats, COUNT_FLOOD_LIMITED);
    if (lookup->query_size == 0)
        return admission == FLOOD_GO && lookup_send(lookup, query);
    if (admission == FLOOD_WAIT || forwarding->plan.relay.is_validated)
        alarm_set(&resolver->deadlines, &lookup->deadline,
                  now + resolver->policy->timeout_ms * MILLISECOND);
    return admission == FLOOD_WAIT || (admission == FLOOD_GO && lookup_ask(lookup));
}

enum stage_result ask_upstream(struct request *request, const struct message *query,
                               const struct forwarding *forwarding, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    struct lookup *lookup = lookup_new(request, query, forwarding);

    if (forwarding->plan.is_cached)
        stats_count(resolver->stats, COUNT_CACHE_MISSES);
    if (lookup != NULL && launch(lookup, query)) {
        request_give_up(request);
        return STAGE_PENDING;
    }
    if (lookup != NULL) {
        request_give_up(&lookup->request);
        lookup_free(lookup);
    }
    stats_add_to(resolver->stats, COUNT_OVERLOADED, !forwarding->is_own);

    struct cache_hit hit = cached_find(resolver, &forwarding->plan, query);
    if (hit.state != CACHE_STALE)
        return answer_error(answer, request, DNS_SERVFAIL, EDE_OTHER, NULL);
    stats_count(resolver->stats, COUNT_CACHE_STALE);
    return answer_relay(answer, &resolver->stored, forwarding->plan.relay, hit.error);
}

void lookup_on_turn(struct flood_ticket *ticket, bool may_ask)
{
    struct lookup *lookup = CONTAINER_OF(ticket, struct lookup, ticket);
    struct message query;
    struct answer answer;

    /* What came back while it waited may answer it. */
    lookup_question(lookup, &query);
    may_ask = may_ask && lookup_follow_policy(lookup);
    if (may_ask &&
        answer_from_cache(&lookup->request, &query, &lookup->forwarding, &answer) == STAGE_DONE)
        lookup_end(lookup, &answer);
    else if (!may_ask || !lookup_ask(lookup))
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, NULL);
}
