/* A forwarded query's first steps: the cache, the flood guard, and only then an upstream. */
#include "lookup.h"

/* RFC 8767's client response timer. */
#define STALE_AFTER (1800 * MILLISECOND)

static void prefetch(const struct request *request, const struct message *query,
                     const struct route *route, const struct cache_plan *plan)
{
    struct lookup *lookup = lookup_new(request, query, route, plan);

    if (lookup == NULL)
        return;
    lookup_forget_channel(lookup);
    if (lookup_ask(lookup))
        stats_count(request->resolver->stats, COUNT_CACHE_PREFETCHES);
    else
        lookup_discard(lookup);
}

/* False if it can neither ask nor wait. A name that was cached is no part of a flood. */
static bool launch(struct lookup *lookup, const struct message *query, bool was_cached)
{
    struct request *request = &lookup->request;
    struct resolver *resolver = request->resolver;
    uint64_t now = loop_now(resolver->loop);
    enum flood_admission admission = FLOOD_GO;

    if (was_cached) {
        alarm_set(&resolver->stale_alarms, &lookup->stale, now + STALE_AFTER);
    } else if (!request->opaque) {
        struct flood_query asked = {&query->name, scope_for(resolver, &lookup->route, false),
                                    &request->origin.client, request->is_sensitive};
        admission = flood_admit(resolver->flood_guard, &lookup->ticket, &asked);
    }
    if (admission != FLOOD_GO)
        stats_count(resolver->stats, COUNT_FLOOD_LIMITED);
    if (lookup->query_size == 0)
        return admission == FLOOD_GO && lookup_send(lookup, query);
    if (admission == FLOOD_WAIT || lookup->plan.is_validated)
        alarm_set(&resolver->deadlines, &lookup->deadline,
                  now + resolver->policy->timeout_ms * MILLISECOND);
    return admission == FLOOD_WAIT || (admission == FLOOD_GO && lookup_ask(lookup));
}

/* True if the request is dealt with; `*copy_waits` is then deliver's result. */
static bool answer_from_cache(struct request *request, const struct message *query,
                              const struct route *route, const struct cache_plan *plan,
                              struct cached *cached, bool *copy_waits)
{
    struct stats *stats = request->resolver->stats;
    const struct cache_hit *hit = &cached->hit;
    struct message synthesised;

    cached_find(cached, request, plan, query);
    if (hit->state == CACHE_MISS || hit->state == CACHE_STALE) {
        if (!synthesise(&synthesised, request, route, plan, query))
            return false;
        *copy_waits = deliver(request, &synthesised, EDE_SYNTHESISED);
        return true;
    }
    stats_count(stats, COUNT_CACHE_HITS);
    if (hit->state == CACHE_STALE_HELD)
        stats_count(stats, COUNT_CACHE_STALE);
    if (hit->state == CACHE_EXPIRING)
        prefetch(request, query, route, plan);
    if (hit->state == CACHE_FAILURE)
        reply_explained(request, hit->rcode, hit->error, NULL);
    else
        *copy_waits = deliver(request, &cached->message, hit->error);
    return true;
}

bool lookup_start(struct request *request, const struct message *query, const struct route *route)
{
    struct cache_plan plan = cache_plan_for(request, query, route);
    struct stats *stats = request->resolver->stats;
    bool copy_waits = false;
    struct cached cached;

    if (answer_from_cache(request, query, route, &plan, &cached, &copy_waits))
        return copy_waits;
    if (plan.is_cached)
        stats_count(stats, COUNT_CACHE_MISSES);
    struct lookup *lookup = lookup_new(request, query, route, &plan);
    if (lookup != NULL && launch(lookup, query, cached.hit.state == CACHE_STALE))
        return true;
    if (lookup != NULL)
        lookup_discard(lookup);
    stats_count(stats, COUNT_OVERLOADED);
    cached_find(&cached, request, &plan, query);
    if (cached.hit.state == CACHE_STALE) {
        stats_count(stats, COUNT_CACHE_STALE);
        return deliver(request, &cached.message, cached.hit.error);
    }
    reply_error(request, DNS_SERVFAIL, EDE_OTHER);
    return false;
}

void lookup_on_turn(struct flood_ticket *ticket, bool may_ask)
{
    struct lookup *lookup = CONTAINER_OF(ticket, struct lookup, ticket);
    bool copy_waits = false;
    struct message query;
    struct cached cached;

    /* What came back while it waited may answer it. */
    lookup_question(lookup, &query);
    may_ask = may_ask && lookup_follow_policy(lookup);
    if (may_ask && answer_from_cache(&lookup->request, &query, &lookup->route, &lookup->plan,
                                     &cached, &copy_waits)) {
        lookup_finish(lookup, copy_waits);
        return;
    }
    if (!may_ask || !lookup_ask(lookup))
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, NULL);
}
