/* The stage that answers without an upstream, if the cache can. */
#include "cached.h"
#include "lookup.h"
#include "stages.h"

static void prefetch(struct request *request, const struct message *query,
                     const struct forwarding *forwarding)
{
    struct lookup *lookup = lookup_new(request, query, forwarding);

    if (lookup == NULL)
        return;
    lookup_detach(lookup);
    if (lookup_ask(lookup))
        stats_count(request->resolver->stats, COUNT_CACHE_PREFETCHES);
    else
        lookup_free(lookup);
}

enum stage_result answer_from_cache(struct request *request, const struct message *query,
                                    struct forwarding *forwarding, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    struct relay_options relay = forwarding->plan.relay;
    struct cache_hit hit = cached_find(resolver, &forwarding->plan, query);

    if (hit.state == CACHE_MISS || hit.state == CACHE_STALE) {
        forwarding->has_stale_answer = hit.state == CACHE_STALE;
        if (!synthesise(request, forwarding, query))
            return STAGE_NEXT;
        relay.strips_dnssec = !request->question.dnssec_ok;
        return answer_relay(answer, &resolver->stored, relay, EDE_SYNTHESISED);
    }
    stats_count(resolver->stats, COUNT_CACHE_HITS);
    if (hit.state == CACHE_STALE_HELD)
        stats_count(resolver->stats, COUNT_CACHE_STALE);
    if (hit.state == CACHE_EXPIRING)
        prefetch(request, query, forwarding);
    if (hit.state == CACHE_FAILURE)
        return answer_error(answer, request, hit.rcode, hit.error, NULL);
    return answer_relay(answer, &resolver->stored, relay, hit.error);
}
