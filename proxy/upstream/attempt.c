/* An attempt's life, from its transport's backlog to its asker's handlers, and its hedge alarm. */
#include "dnsweir/upstream/server.h"

#include <stdlib.h>

struct attempt *attempt_start(struct asker *asker, struct transport *transport, enum edns_mode mode)
{
    struct server *server = transport->server;
    struct attempt *attempt = malloc(sizeof *attempt);

    if (attempt == NULL)
        return NULL;
    if (query_is_opaque(&asker->query))
        mode = EDNS_MODE_NONE;
    *attempt = (struct attempt){
        .asker = asker,
        .transport = transport,
        .edns_mode = mode > transport->fullest_edns_mode ? mode : transport->fullest_edns_mode,
        .is_probe = asker->is_probe,
        .sent_at = server_now(server),
    };
    list_init(&attempt->hedge.link);
    if (asker->handlers->hedge != NULL && server_hedges(server))
        alarm_set(&server->hedge_alarms, &attempt->hedge,
                  attempt->sent_at + server_wait_limit(server));
    list_append(&asker->attempts, &attempt->sibling);
    list_append(&server->attempts, &attempt->at_server);
    if (attempt->is_probe)
        list_prepend(&transport->backlog, &attempt->link);
    else
        list_append(asker->is_greedy ? &transport->greedy_backlog : &transport->backlog,
                    &attempt->link);
    transport_wake(transport);
    return attempt;
}

void asker_stop_giving_way(struct asker *asker)
{
    asker->is_greedy = false;
    LIST_FOR_EACH (link, &asker->attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt->carrier != NULL)
            continue;
        list_remove(&attempt->link);
        list_append(&attempt->transport->backlog, &attempt->link);
        transport_wake(attempt->transport);
    }
}

/* Nothing finds the attempt afterwards, whatever its asker goes on to do. */
static void unlink_attempt(struct attempt *attempt)
{
    list_remove(&attempt->sibling);
    list_remove(&attempt->at_server);
    list_remove(&attempt->link);
    list_remove(&attempt->hedge.link);
}

void attempt_free(struct attempt *attempt)
{
    unlink_attempt(attempt);
    free(attempt);
}

void asker_abandon_attempts(struct asker *asker)
{
    for (struct list *link; (link = list_pop(&asker->attempts)) != NULL;) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        attempt->asker = NULL;
        list_remove(&attempt->hedge.link);
        if (attempt->carrier != NULL)
            attempt->transport->methods->abandon(attempt);
        else
            attempt_free(attempt);
    }
}

void attempt_answered(struct attempt *attempt, const struct message *response)
{
    struct server *server = attempt->transport->server;

    uint64_t wait = attempt_wait(attempt);

    unlink_attempt(attempt);
    /* A probe is answered from a cache, and sooner than clients' queries are. A slow one may be
     * the only sign of a slower path, since those queries are answered elsewhere and abandoned. */
    if (!attempt->is_probe || wait > server_round_trip_limit(server))
        round_trip_add(&server->round_trip, wait, server->upstreams->retry_timeout);
    else
        round_trip_bound_path(&server->round_trip, wait);
    server->probe.gives_answers |= message_is_answer(response);
    server_answered(server, attempt->transport);
    if (attempt->asker != NULL)
        attempt->asker->handlers->answered(attempt, response);
    free(attempt);
}

void attempt_failed(struct attempt *attempt, enum attempt_failure failure)
{
    unlink_attempt(attempt);
    if (attempt->transport->server->is_moving)
        failure = ATTEMPT_INTERRUPTED;
    if (attempt->asker != NULL)
        attempt->asker->handlers->failed(attempt, failure);
    free(attempt);
}

bool attempt_is_damaged(const struct attempt *attempt, const struct message *response,
                        bool is_parsed)
{
    return attempt->edns_mode != EDNS_MODE_NONE && (response->flags & DNS_FLAG_QR) != 0 &&
           (!is_parsed || response->question_size == 0);
}

void attempt_malformed(struct attempt *attempt, const struct message *response, bool is_parsed)
{
    stats_add_to(attempt->transport->server->upstreams->stats, COUNT_UPSTREAM_MALFORMED,
                 !attempt->after_damage);
    attempt_failed(attempt, attempt_is_damaged(attempt, response, is_parsed) ? ATTEMPT_DAMAGED
                                                                             : ATTEMPT_FAILED);
}

void attempt_retry(struct attempt *attempt)
{
    attempt->needs_retry = true;
    if (attempt->asker != NULL && attempt->asker->handlers->needs_retry != NULL)
        attempt->asker->handlers->needs_retry(attempt);
}

uint64_t attempt_wait(const struct attempt *attempt)
{
    return later(server_now(attempt->transport->server), attempt->sent_at) - attempt->sent_at;
}

void attempt_on_alarm(struct alarm *alarm)
{
    struct attempt *attempt = CONTAINER_OF(alarm, struct attempt, hedge);
    struct server *server = attempt->transport->server;
    uint64_t due = attempt->sent_at + server_round_trip_limit(server);

    if (due > server_now(server)) {
        alarm_set(&server->hedge_alarms, alarm, due);
        return;
    }
    /* A connection has a cheaper test of its own. */
    if (attempt->transport->methods->recovery != RECOVERS_BY_PING && attempt->may_have_arrived &&
        server->answered_at < attempt->sent_at)
        probe_liveness(server);
    attempt->asker->handlers->hedge(attempt);
}

bool attempt_was_rejected(const struct attempt *attempt, const struct message *response)
{
    /* With an OPT, NOTIMP is about the type or the opcode. */
    return attempt->edns_mode != EDNS_MODE_NONE && rcode_rejects_query(response->rcode) &&
           !(response->rcode == DNS_NOTIMP && response->edns.present);
}

bool attempt_matches(const struct attempt *attempt, const struct message *response)
{
    return attempt->asker == NULL || query_matches(&attempt->asker->query, response);
}
