/* How a lookup ends for its client: with an answer, an old one from the cache, or an error. */
#include "cached.h"
#include "lookup.h"

void lookup_end(struct lookup *lookup, struct answer *answer)
{
    if (request_is_open(&lookup->request))
        lookup->request.resume(&lookup->request, answer);
    lookup_free(lookup);
}

void lookup_relay(struct lookup *lookup, const struct message *response, enum edns_error error)
{
    struct answer answer;

    answer_relay(&answer, response, lookup->forwarding.plan.relay, error);
    lookup_end(lookup, &answer);
}

/* The client gets this answer, and the lookup goes on for the cache. */
static void answer_early(struct lookup *lookup, struct answer *answer)
{
    request_destination(&lookup->request);
    struct request request = lookup->request;

    lookup_detach(lookup);
    request.resume(&request, answer);
    assert(!request_is_open(&request));
}

/* True if the client was still waiting, and has now had an answer from the cache, however old. */
static bool fall_back_on_cache(struct lookup *lookup)
{
    struct resolver *resolver = lookup->request.resolver;
    const struct cache_plan *plan = &lookup->forwarding.plan;
    struct message query;
    struct answer answer;

    if (!request_is_open(&lookup->request) || !plan->is_cached)
        return false;
    lookup_question(lookup, &query);
    struct cache_hit hit = cached_find(resolver, plan, &query);
    if (hit.state == CACHE_MISS || hit.state == CACHE_FAILURE)
        return false;
    if (hit.ttl == 0)
        stats_count(resolver->stats, COUNT_CACHE_STALE);
    answer_relay(&answer, &resolver->stored, plan->relay, hit.error);
    answer_early(lookup, &answer);
    return true;
}

static void note_failure(const struct lookup *lookup, enum failure_kind kind, uint16_t rcode,
                         enum edns_error error)
{
    struct resolver *resolver = lookup->request.resolver;
    struct message query;

    if (!lookup->forwarding.plan.is_cached)
        return;
    if (kind == FAILURE_ERROR && !resolver->policy->cache.serve_stale)
        kind = FAILURE_FINAL;
    lookup_question(lookup, &query);
    struct cache_key key = cache_plan_key(&lookup->forwarding.plan, resolver->cache, &query);
    cache_note_failure(resolver->cache, &key, loop_now(resolver->loop), kind, rcode, error);
}

void lookup_fail(struct lookup *lookup, enum failure_kind kind, enum edns_error error,
                 const char *text)
{
    struct answer answer;

    note_failure(lookup, kind, DNS_SERVFAIL, error);
    fall_back_on_cache(lookup);
    answer_error(&answer, &lookup->request, DNS_SERVFAIL, error, text);
    answer.is_bogus = kind == FAILURE_FINAL;
    lookup_end(lookup, &answer);
}

void lookup_relay_error(struct lookup *lookup, const struct message *response)
{
    bool is_failure = response->rcode == DNS_SERVFAIL || response->rcode == DNS_REFUSED ||
                      response->rcode == DNS_FORMERR || response->rcode == DNS_NOTIMP;
    /* A rule may still answer for the target of an alias that came with the error. */
    bool may_be_continued =
        response->counts[DNS_ANSWER] > 0 && lookup->request.resolver->policy->rule_count > 0;

    if (is_failure) {
        note_failure(lookup, may_be_continued ? FAILURE_SILENCE : FAILURE_ERROR, response->rcode,
                     EDE_CACHED_ERROR);
        fall_back_on_cache(lookup);
    }
    lookup_relay(lookup, response, EDE_NONE);
}

void lookup_on_stale(struct alarm *alarm)
{
    struct lookup *lookup = CONTAINER_OF(alarm, struct lookup, stale);

    if (fall_back_on_cache(lookup))
        note_failure(lookup, FAILURE_SILENCE, DNS_SERVFAIL, EDE_NONE);
}

void lookup_on_deadline(struct alarm *alarm)
{
    struct lookup *lookup = CONTAINER_OF(alarm, struct lookup, deadline);
    struct answer answer;

    if (lookup->ticket.awaited != NULL) {
        lookup_fail(lookup, FAILURE_SILENCE, EDE_NO_REACHABLE_AUTHORITY, NULL);
    } else if (request_is_open(&lookup->request) &&
               (lookup->bogus != NULL || !fall_back_on_cache(lookup))) {
        answer_error(
            &answer, &lookup->request, DNS_SERVFAIL,
            lookup->bogus != NULL ? lookup->bogus->fault->error : EDE_NO_REACHABLE_AUTHORITY, NULL);
        answer_early(lookup, &answer);
    }
}
