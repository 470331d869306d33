/* How a lookup ends for its client: with an answer, an old one from the cache, or an error. */
#include "lookup.h"

#include <stdlib.h>

/* After its reply. Unless a copy goes on waiting, the channel is done with the query. */
static void detach(struct lookup *lookup, bool copy_waits)
{
    struct channel *channel = lookup->request.origin.channel;

    list_remove(&lookup->stale.link);
    lookup_forget_channel(lookup);
    if (!copy_waits)
        channel_done(channel);
}

void lookup_discard(struct lookup *lookup)
{
    struct resolver *resolver = lookup->request.resolver;

    flood_return(resolver->flood_guard, &lookup->ticket, OUTCOME_NONE);
    client_quota_return(&resolver->quota, &lookup->request.origin.client);
    list_remove(&lookup->stale.link);
    list_remove(&lookup->deadline.link);
    list_remove(&lookup->validation.link);
    resolver->parked_bytes -= lookup->parked_size;
    free(lookup->parked);
    free(lookup->bogus);
    free(lookup);
}

void lookup_finish(struct lookup *lookup, bool copy_waits)
{
    struct channel *channel = lookup->request.origin.channel;

    lookup_discard(lookup);
    if (!copy_waits)
        channel_done(channel);
}

static struct waiter *take_own_waiter(struct lookup *lookup)
{
    struct list *link = list_pop(&lookup->own_waiters);
    return link != NULL ? CONTAINER_OF(link, struct waiter, link) : NULL;
}

void lookup_answer(struct lookup *lookup, const struct message *response, enum edns_error error)
{
    struct waiter *own = take_own_waiter(lookup);

    if (own != NULL)
        own->handlers->response(own, response, true);
    lookup_finish(lookup, !lookup->is_detached && deliver(&lookup->request, response, error));
}

/* Detaches the lookup if the cache has any answer for it, however old. */
static bool fall_back_on_cache(struct lookup *lookup)
{
    struct request *request = &lookup->request;
    struct message query;
    struct cached cached;

    if (lookup->is_detached || !lookup->plan.is_cached)
        return false;
    lookup_question(lookup, &query);
    cached_find(&cached, request, &lookup->plan, &query);
    if (cached.hit.state == CACHE_MISS || cached.hit.state == CACHE_FAILURE)
        return false;
    if (cached.hit.ttl == 0)
        stats_count(request->resolver->stats, COUNT_CACHE_STALE);
    detach(lookup, deliver(request, &cached.message, cached.hit.error));
    return true;
}

static void note_failure(const struct lookup *lookup, enum failure_kind kind, uint16_t rcode,
                         enum edns_error error)
{
    struct resolver *resolver = lookup->request.resolver;
    struct message query;

    if (!lookup->plan.is_cached)
        return;
    if (kind == FAILURE_ERROR && !resolver->policy->cache.serve_stale)
        kind = FAILURE_FINAL;
    lookup_question(lookup, &query);
    struct cache_key key =
        cache_key(resolver->cache, lookup->plan.scope, &query.name, query.type, lookup->plan.kind);
    cache_note_failure(resolver->cache, &key, loop_now(resolver->loop), kind, rcode, error);
}

void lookup_fail(struct lookup *lookup, enum failure_kind kind, enum edns_error error,
                 const char *text)
{
    struct waiter *own = take_own_waiter(lookup);

    if (own != NULL)
        own->handlers->failed(own, kind == FAILURE_FINAL ? UPSTREAM_BOGUS : UPSTREAM_UNREACHABLE);
    note_failure(lookup, kind, DNS_SERVFAIL, error);
    if (!fall_back_on_cache(lookup))
        reply_explained(&lookup->request, DNS_SERVFAIL, error, text);
    lookup_finish(lookup, false);
}

void lookup_relay_error(struct lookup *lookup, const struct message *response)
{
    if (response->rcode == DNS_SERVFAIL || response->rcode == DNS_REFUSED) {
        note_failure(lookup, FAILURE_ERROR, response->rcode, EDE_CACHED_ERROR);
        fall_back_on_cache(lookup);
    }
    lookup_answer(lookup, response, EDE_NONE);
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

    if (lookup->ticket.awaited != NULL) {
        lookup_fail(lookup, FAILURE_SILENCE, EDE_NO_REACHABLE_AUTHORITY, NULL);
    } else if (!lookup->is_detached && (lookup->bogus != NULL || !fall_back_on_cache(lookup))) {
        reply_explained(
            &lookup->request, DNS_SERVFAIL,
            lookup->bogus != NULL ? lookup->bogus->fault->error : EDE_NO_REACHABLE_AUTHORITY, NULL);
        detach(lookup, false);
    }
}
