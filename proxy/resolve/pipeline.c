/* The path of a query, from any listener to its reply. stages.h says what each stage does. */
#include "stages.h"

/* The way in. The first stage that has an answer, or must wait for one, ends it. */
static enum stage_result way_in(struct request *request, const struct message *query,
                                bool is_well_formed, struct answer *answer)
{
    struct decision decision;
    struct forwarding forwarding;
    enum stage_result result = check_access(request, query, answer);

    if (result == STAGE_NEXT)
        result = limit_rate(request, answer);
    if (result == STAGE_NEXT)
        result = check_format(request, query, is_well_formed, answer);
    if (result == STAGE_NEXT)
        result = apply_policy(request, query, &decision, answer);
    if (result == STAGE_NEXT)
        result = answer_locally(request, &query->name, &decision, answer);
    if (result == STAGE_NEXT)
        result = choose_route(request, query, &decision, &forwarding, answer);
    if (result == STAGE_NEXT)
        result = answer_from_cache(request, query, &forwarding, answer);
    if (result == STAGE_NEXT)
        result = ask_upstream(request, query, &forwarding, answer);
    return result;
}

/* The way out, which every answer takes: an error, a local one, a cached one, and an upstream's,
 * whose lookup resumes the request here. */
static void way_out(struct request *request, struct answer *answer)
{
    struct channel *channel = request->origin.channel;
    bool has_more = answer->has_more; /* a stage may replace the answer */

    if (apply_policy_to_answer(request, answer) == STAGE_PENDING)
        return;
    filter_records(request, answer);
    check_sentinel(request, answer);
    restore_nxdomain(request, answer);
    join_aliases(request, answer);
    if (answer->kind != ANSWER_NONE && !channel->closed) {
        struct reply reply = shape_reply(request, answer);
        channel->send(&request->origin, reply.wire, reply.size);
        observe_reply(request, &reply);
    }
    if (!has_more)
        request_finish(request);
}

void resolver_query(struct resolver *resolver, const struct origin *origin, const uint8_t *wire,
                    size_t size)
{
    struct message query;
    struct request request;
    struct answer answer;

    stats_count(resolver->stats, COUNT_QUERIES);
    stats_count(resolver->stats, counter_for_protocol(origin->channel->protocol));
    /* Answering a response could start an endless exchange with another server. */
    if (!message_may_be_query(wire, size)) {
        stats_count(resolver->stats, COUNT_MALFORMED);
        channel_done(origin);
        return;
    }
    bool is_well_formed = message_parse(&query, wire, size);
    request_init(&request, resolver, origin, &query, way_out);
    if (way_in(&request, &query, is_well_formed, &answer) == STAGE_DONE)
        way_out(&request, &answer);
    assert(!request_is_open(&request));
}
