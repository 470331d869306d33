/* Asks for a name's DS and DNSKEY records, keeps the responses until they can be judged, and tries
 * the next server when they are no good. */
#include "key_fetch.h"

#include "dnsweir/validator/telemetry.h"

#include <stdlib.h>

/* Fetches on a guess, and then those of a client with many queries, leave room for the rest. */
enum { QUERIES_MAX = 1024, QUERIES_WITH_LOOKAHEAD_MAX = 256, QUERIES_WITH_GREEDY_MAX = 768 };

/* A response's TTLs count from when it is judged, so it may not wait long for a query to want it.
 */
#define RESPONSE_LIFETIME (2 * SECOND)

/* The DS half of a fetch, or its DNSKEY half. */
struct part {
    uint16_t type;
    struct route route;
    union address original;   /* where the route points */
    struct judgement failure; /* of the servers that were asked before */

    bool was_asked;
    bool has_signalled;      /* in the latest query */
    struct key_query *query; /* while it is under way */
    uint8_t *response;       /* of the latest query, until it is judged; NULL if none came */
    size_t size;
    server_set answered_by;
};

/* It lasts until the upstream's final call, and so may outlive its fetch. */
struct key_query {
    struct waiter waiter;
    struct validator *validator;
    struct key_fetch *fetch; /* NULL once that is freed */
    struct part *part;
};

struct key_fetch {
    struct validator *validator;
    const struct name *name;
    void (*progress)(struct validator *validator, void *context);
    void *context;
    unsigned generation;
    bool is_flushed;
    uint64_t first_ended_at; /* NEVER until one of its queries has */

    struct part ds_part;
    struct part key_part;
    bool has_ds_verdict;
    struct judgement ds_verdict; /* secure if `ds` names the zone's keys */
    struct ds_set ds;
    uint32_t clock_behind_until;
};

static void drop_response(struct key_fetch *fetch, struct part *part)
{
    fetch->validator->fetch_bytes -= part->size;
    free(part->response);
    part->response = NULL;
    part->size = 0;
}

static void on_response(struct waiter *waiter, const struct message *response, bool last);
static void on_failed(struct waiter *waiter, enum upstream_failure failure);

static bool ask(struct key_fetch *fetch, struct part *part, const struct trust_point *signalled)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    struct validator *validator = fetch->validator;
    struct key_query *query = validator->queries < QUERIES_MAX ? malloc(sizeof *query) : NULL;

    assert(part->query == NULL && fetch->generation == validator->generation);
    if (query == NULL)
        return false;
    *query = (struct key_query){{.handlers = &handlers}, validator, fetch, part};
    if (!ask_for_keys(validator->upstreams, &part->route, fetch->name, part->type, signalled,
                      &query->waiter)) {
        free(query);
        return false;
    }
    part->query = query;
    part->was_asked = true;
    part->has_signalled = signalled != NULL;
    validator->queries++;
    stats_count(validator->stats, COUNT_DNSSEC_FETCHES);
    return true;
}

static bool seems_to_have_ds(const struct message *response)
{
    struct reader in = message_records(response);

    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        uint16_t type = record_read(&in).type;
        if (type == DNS_TYPE_DS || type == DNS_TYPE_CNAME)
            return type == DNS_TYPE_DS;
    }
    return false;
}

/* `response` is NULL if none came. */
static void end_query(struct key_query *query, const struct message *response)
{
    struct validator *validator = query->validator;
    struct key_fetch *fetch = query->fetch;
    struct part *part = query->part;
    server_set answered_by = query->waiter.answered_by;

    validator->queries--;
    free(query);
    if (fetch == NULL)
        return;
    part->query = NULL;
    fetch->first_ended_at = earlier(fetch->first_ended_at, loop_now(validator->loop));
    if (response != NULL && (part->response = malloc(response->size)) != NULL) {
        memcpy(part->response, response->wire, response->size);
        part->size = response->size;
        part->answered_by = answered_by;
        validator->fetch_bytes += part->size;
        if (!fetch->key_part.was_asked && fetch->generation == validator->generation &&
            seems_to_have_ds(response))
            ask(fetch, &fetch->key_part, NULL);
    }
    fetch->progress(validator, fetch->context);
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    (void)last;
    end_query(CONTAINER_OF(waiter, struct key_query, waiter), response);
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    (void)failure;
    end_query(CONTAINER_OF(waiter, struct key_query, waiter), NULL);
}

static void part_init(struct part *part, uint16_t type, const struct route *route)
{
    *part = (struct part){.type = type,
                          .failure = {.standing = STANDING_UNKNOWN, .fault = &fault_no_answer}};
    route_keep(&part->route, &part->original, route);
}

/* An anchor stands in for the DS records. */
static bool start_at_anchor(struct key_fetch *fetch, const struct anchor *anchor)
{
    const struct dnssec_config *config = fetch->validator->config;
    struct trust_point point;

    trust_store_get(fetch->validator->store, anchor, &point);
    fetch->has_ds_verdict = true;
    fetch->ds_verdict = judge_anchor(&fetch->ds, &point, config->sha1);
    return fetch->ds_verdict.standing != STANDING_SECURE ||
           ask(fetch, &fetch->key_part, config->telemetry ? &point : NULL);
}

struct key_fetch *key_fetch_start(struct validator *validator, const struct key_fetch_order *order)
{
    struct key_fetch *fetch = malloc(sizeof *fetch);

    if (fetch == NULL)
        return NULL;
    *fetch = (struct key_fetch){.validator = validator,
                                .name = order->name,
                                .progress = order->progress,
                                .context = order->context,
                                .generation = validator->generation,
                                .first_ended_at = NEVER};
    part_init(&fetch->ds_part, DNS_TYPE_DS, &order->to_parent);
    part_init(&fetch->key_part, DNS_TYPE_DNSKEY, &order->to_zone);
    validator->fetch_bytes += sizeof *fetch;
    if (order->anchor != NULL ? start_at_anchor(fetch, order->anchor)
                              : ask(fetch, &fetch->ds_part, NULL))
        return fetch;
    key_fetch_free(fetch);
    return NULL;
}

static void part_destroy(struct key_fetch *fetch, struct part *part)
{
    if (part->query != NULL)
        part->query->fetch = NULL;
    drop_response(fetch, part);
}

void key_fetch_free(struct key_fetch *fetch)
{
    if (fetch == NULL)
        return;
    part_destroy(fetch, &fetch->ds_part);
    part_destroy(fetch, &fetch->key_part);
    fetch->validator->fetch_bytes -= sizeof *fetch;
    free(fetch);
}

bool key_fetch_has_room_ahead(const struct validator *validator)
{
    return validator->queries < QUERIES_WITH_LOOKAHEAD_MAX;
}

bool key_fetch_has_room_for_greedy(const struct validator *validator)
{
    return validator->queries < QUERIES_WITH_GREEDY_MAX;
}

void key_fetch_flush(struct key_fetch *fetch)
{
    fetch->is_flushed = true;
}

bool key_fetch_is_current(const struct key_fetch *fetch, uint64_t since)
{
    return !fetch->is_flushed && fetch->generation == fetch->validator->generation &&
           (fetch->first_ended_at == NEVER || fetch->first_ended_at + RESPONSE_LIFETIME >= since);
}

static struct judgement judge_response(struct key_fetch *fetch, const struct message *response,
                                       struct keyring *parent, unsigned *work)
{
    struct validator *validator = fetch->validator;
    struct checker *checker = &validator->checker;

    if (!message_is_answer(response))
        return (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_refused};
    if (!rrset_view_read(&validator->fetched, response))
        return (struct judgement){.standing = STANDING_BOGUS, .fault = &fault_malformed};
    checker_begin(checker, &validator->fetched, validator->config->sha1);

    struct judgement judgement =
        !fetch->has_ds_verdict
            ? judge_ds(&fetch->ds, checker, &validator->evidence, parent)
            : judge_dnskeys(&fetch->ds, checker, parent == NULL, fetch->clock_behind_until);
    if (checker->clock_behind_until != 0)
        fetch->clock_behind_until = checker->clock_behind_until;
    *work += checker_work(checker);
    return judgement;
}

/* False while a query is under way, which may be one to the next server. */
static bool judge_part(struct key_fetch *fetch, struct part *part, struct keyring *parent,
                       unsigned *work, struct judgement *judgement)
{
    struct message response;

    if (part->query != NULL || (!part->was_asked && ask(fetch, part, NULL)))
        return false;
    *judgement = part->failure;
    if (part->response == NULL)
        return true;
    /* A truncated one may end in the middle of a record, and is no answer either way. */
    message_parse(&response, part->response, part->size);
    *judgement = judge_response(fetch, &response, parent, work);
    drop_response(fetch, part);
    if (judgement->standing != STANDING_BOGUS && judgement->standing != STANDING_UNKNOWN)
        return true;

    if (part->failure.standing != STANDING_BOGUS)
        part->failure = *judgement;
    *judgement = part->failure;
    /* A server that rejects the option is asked without EDNS, and so gives no signatures. */
    if (!part->has_signalled || response.edns.dnssec_ok)
        part->route.avoided |= part->answered_by;
    return !ask(fetch, part, NULL);
}

bool key_fetch_judge(struct key_fetch *fetch, struct keyring *parent, unsigned *work,
                     struct key_fetch_result *result)
{
    struct judgement *judgement = &result->judgement;

    if (!fetch->has_ds_verdict)
        fetch->has_ds_verdict =
            judge_part(fetch, &fetch->ds_part, parent, work, &fetch->ds_verdict);
    if (!fetch->has_ds_verdict)
        return false;
    *judgement = fetch->ds_verdict;
    result->blames_parent = parent != NULL && judgement->standing == STANDING_BOGUS;
    if (judgement->standing == STANDING_SECURE) {
        if (!judge_part(fetch, &fetch->key_part, parent, work, judgement))
            return false;
        judgement->ttl = (uint32_t)earlier(judgement->ttl, fetch->ds_verdict.ttl);
    }
    result->clock_behind_until = fetch->clock_behind_until;
    return true;
}
