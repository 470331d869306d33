/* The table of exchanges: merging identical queries, bounding their number, and ending them. */
#include "exchange.h"

#include <stdlib.h>

/* Per worker, and apart, so that a few large queries cannot crowd out the ordinary ones. */
enum { EXCHANGES_MAX = 16384, LARGE_QUERY_BYTES_MAX = 1 << 20 };

/* Opaque messages cannot be merged, so a forwarding loop would multiply one without end. */
enum { OPAQUE_COPIES_MAX = 8 };

/* The same for ordinary queries that pass untouched, which many clients may ask at once. */
enum { PASSED_COPIES_MAX = 256 };

static struct exchange **bucket_of(struct upstreams *upstreams, uint64_t hash)
{
    return &upstreams->merge_table[hash % MERGE_BUCKETS];
}

/* Covers all that query_equal compares, so that no client can build a long chain. */
static uint64_t hash_query(const struct upstreams *upstreams, const struct query *query,
                           const struct name *name, const struct server *original)
{
    uint8_t hashes[2][crypto_shorthash_BYTES];
    size_t rest = DNS_HEADER_SIZE + (size_t)name->size;
    uint8_t key[DNS_NAME_MAX + DNS_HEADER_SIZE + crypto_shorthash_BYTES + QUESTION_TAIL_SIZE];
    struct writer out = {.wire = key, .capacity = sizeof key};

    write_bytes(&out, query->wire + HEADER_FLAGS, 2);
    write_bytes(&out, name->wire, name->size);
    if (query_is_bare(query)) {
        write_bytes(&out, query->wire + rest, QUESTION_TAIL_SIZE);
    } else {
        crypto_shorthash(hashes[0], query->wire + rest, query->size - rest, upstreams->merge_key);
        write_bytes(&out, hashes[0], sizeof hashes[0]);
    }
    crypto_shorthash(hashes[1], key, out.size, upstreams->merge_key);

    uint64_t hash;
    memcpy(&hash, hashes[1], sizeof hash);
    return hash + (uintptr_t)original / sizeof *original;
}

/* Returns one exchange that asks the same, or NULL, and counts them all. */
static struct exchange *find_identical(struct upstreams *upstreams,
                                       const struct candidates *candidates,
                                       const struct query *query, uint64_t hash, size_t *count)
{
    struct exchange *same = NULL;

    for (struct exchange *other = *bucket_of(upstreams, hash); other != NULL;
         other = other->next_in_bucket) {
        if (other->hash == hash && other->candidates.group == candidates->group &&
            other->candidates.original == candidates->original &&
            other->candidates.avoided == candidates->avoided &&
            query_equal(&other->asker.query, query)) {
            same = other;
            ++*count;
        }
    }
    return same;
}

static size_t large_bytes(const struct query *query)
{
    return query->size > DNS_UDP_CLASSIC ? query->size : 0;
}

static struct exchange *add_exchange(struct upstreams *upstreams,
                                     const struct candidates *candidates, const struct query *query,
                                     uint64_t hash)
{
    if (upstreams->exchange_count == EXCHANGES_MAX ||
        upstreams->large_query_bytes + large_bytes(query) > LARGE_QUERY_BYTES_MAX)
        return NULL;
    struct exchange *exchange = malloc(sizeof *exchange + query->size);
    if (exchange == NULL)
        return NULL;

    struct exchange **bucket = bucket_of(upstreams, hash);
    *exchange = (struct exchange){
        .asker = {.handlers = &exchange_handlers, .query = *query},
        .upstreams = upstreams,
        .candidates = *candidates,
        .started_at = loop_now(upstreams->loop),
        .hash = hash,
        .next_in_bucket = *bucket,
    };
    *bucket = exchange;
    exchange->asker.query.wire = memcpy(exchange->wire, query->wire, query->size);
    list_init(&exchange->waiters);
    list_init(&exchange->asker.attempts);
    list_init(&exchange->unsent);
    alarm_set(&upstreams->deadlines, &exchange->deadline,
              loop_now(upstreams->loop) + upstreams->timeout);
    alarm_set(&upstreams->failovers, &exchange->failover,
              loop_now(upstreams->loop) + 2 * upstreams->retry_timeout);
    hedge_budget_earn(&upstreams->hedges);
    upstreams->exchange_count++;
    upstreams->large_query_bytes += large_bytes(query);
    return exchange;
}

/* The exchange that `query` joins or starts, which takes over `candidates`; or NULL. */
static struct exchange *exchange_for(struct upstreams *upstreams,
                                     const struct candidates *candidates, const struct query *query,
                                     const struct message *from)
{
    size_t copies = 0;
    uint64_t hash = hash_query(upstreams, query, &from->name, candidates->original);
    struct exchange *exchange = find_identical(upstreams, candidates, query, hash, &copies);

    if (exchange != NULL && !query_is_opaque(query)) {
        stats_count(upstreams->stats, COUNT_MERGED);
        candidates_release(candidates);
        return exchange;
    }
    if (copies >= (message_is_opaque(from) ? OPAQUE_COPIES_MAX : PASSED_COPIES_MAX))
        return NULL;
    exchange = add_exchange(upstreams, candidates, query, hash);
    if (exchange != NULL)
        exchange_send_soon(exchange);
    return exchange;
}

bool upstream_ask(struct upstreams *upstreams, const struct route *route,
                  const struct message *query, bool dnssec_ok, struct waiter *waiter)
{
    struct query built;
    struct candidates candidates;

    if (!upstreams_build_query(upstreams, &built, route, query, dnssec_ok) ||
        !candidates_acquire(&candidates, upstreams, route))
        return false;
    struct exchange *exchange = exchange_for(upstreams, &candidates, &built, query);
    if (exchange == NULL) {
        candidates_release(&candidates);
        return false;
    }
    exchange->untouched = route->untouched && !route->is_for_discovery;
    waiter->has_joined = !list_is_empty(&exchange->waiters);
    if (!waiter->has_joined)
        exchange->asker.is_greedy = route->is_greedy;
    else if (exchange->asker.is_greedy && !route->is_greedy)
        asker_stop_giving_way(&exchange->asker);
    list_append(&exchange->waiters, &waiter->link);
    return true;
}

static void finish(struct exchange *exchange, const struct message *response,
                   enum upstream_failure failure)
{
    struct upstreams *upstreams = exchange->upstreams;
    struct exchange **slot = bucket_of(upstreams, exchange->hash);
    struct list *link;

    while (*slot != exchange)
        slot = &(*slot)->next_in_bucket;
    *slot = exchange->next_in_bucket;
    list_remove(&exchange->deadline.link);
    list_remove(&exchange->failover.link);
    list_remove(&exchange->unsent);
    upstreams->exchange_count--;
    upstreams->large_query_bytes -= large_bytes(&exchange->asker.query);

    asker_abandon_attempts(&exchange->asker);
    candidates_release(&exchange->candidates);
    while ((link = list_pop(&exchange->waiters)) != NULL) {
        struct waiter *waiter = CONTAINER_OF(link, struct waiter, link);
        waiter->answered_by = exchange->answered_by;
        if (response != NULL)
            waiter->handlers->response(waiter, response, true);
        else
            waiter->handlers->failed(waiter, failure);
    }
    free(exchange->error);
    free(exchange);
}

void exchange_answer(struct exchange *exchange, const struct message *response)
{
    finish(exchange, response, UPSTREAM_UNREACHABLE);
}

void exchange_fail(struct exchange *exchange, enum upstream_failure failure)
{
    const struct kept_error *error = exchange->error;
    struct message response;

    if (error == NULL || !message_parse(&response, error->wire, error->size)) {
        finish(exchange, NULL, failure);
        return;
    }
    exchange->answered_by = error->from;
    exchange_answer(exchange, &response);
}

static void expire(struct alarm *alarm)
{
    struct exchange *exchange = CONTAINER_OF(alarm, struct exchange, deadline);

    stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_TIMEOUTS);
    exchange_fail(exchange, UPSTREAM_TIMED_OUT);
}

void exchange_table_init(struct upstreams *upstreams)
{

    list_init(&upstreams->unsent);
    alarm_queue_init(&upstreams->deadlines, upstreams->loop, expire);
    alarm_queue_init(&upstreams->failovers, upstreams->loop, exchange_on_failover_due);
    alarm_queue_init(&upstreams->late_failovers, upstreams->loop, exchange_on_failover_due);
    task_init(&upstreams->send_unsent, exchanges_send_unsent, upstreams);
    crypto_shorthash_keygen(upstreams->merge_key);
}

void exchange_table_destroy(struct upstreams *upstreams)
{
    LIST_FOR_EACH (link, &upstreams->deadlines.alarms)
        exchange_fail(CONTAINER_OF(link, struct exchange, deadline.link), UPSTREAM_TIMED_OUT);
    assert(upstreams->exchange_count == 0 && upstreams->large_query_bytes == 0);
    alarm_queue_destroy(&upstreams->deadlines);
    alarm_queue_destroy(&upstreams->failovers);
    alarm_queue_destroy(&upstreams->late_failovers);
    task_cancel(&upstreams->send_unsent);
}
