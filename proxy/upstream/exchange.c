#include "exchange.h"

#include <stdlib.h>

/* High, because a server that closes after every answer can interrupt a query many times. */
enum { SENDINGS_MAX = 64 };

/* A query that servers keep hanging up on may be the cause. */
enum { DROPS_MAX = 3 };

static struct attempt *start_attempt(struct exchange *exchange, struct server *server,
                                     struct transport *transport, enum edns_mode mode)
{
    struct attempt *attempt = malloc(sizeof *attempt);

    if (attempt == NULL)
        return NULL;
    if (transport == server->udp && mode == EDNS_MODE_FULL)
        mode = EDNS_MODE_NO_KEEPALIVE;
    *attempt = (struct attempt){
        .exchange = exchange,
        .query = &exchange->query,
        .server = server,
        .transport = transport,
        .edns_mode = mode,
    };
    list_append(&exchange->attempts, &attempt->sibling);
    transport->send(transport, attempt);
    return attempt;
}

/* Some paths drop what they do not know instead of rejecting it. That is suspected only of a
 * server that has never answered a query with the option. */
static enum edns_mode mode_for(const struct exchange *exchange, struct server *server)
{
    enum edns_mode mode = server_edns_mode(server);
    bool lost_before = ((exchange->overdue | exchange->dropped_by) & server->bit) != 0;

    if (mode == EDNS_MODE_FULL && lost_before && !server->takes_full_edns)
        return EDNS_MODE_NO_KEEPALIVE;
    return mode;
}

static bool start_usual_attempt(struct exchange *exchange, struct server *server)
{
    return start_attempt(exchange, server, server_transport(server), mode_for(exchange, server));
}

static void send_now(struct exchange *exchange)
{
    struct upstreams *upstreams = exchange->upstreams;
    uint64_t now = loop_now(upstreams->loop);
    struct server *server = NULL;

    if (exchange->sendings < SENDINGS_MAX)
        server = group_choose(exchange->group, exchange->given_up, now);
    if (server == NULL || !start_usual_attempt(exchange, server)) {
        if (list_is_empty(&exchange->attempts))
            exchange_fail(exchange, UPSTREAM_UNREACHABLE);
        return;
    }
    if (exchange->sendings++ > 0) {
        stats_count(upstreams->stats, COUNT_UPSTREAM_RETRIES);
    } else if (query_is_repeatable(&exchange->query)) {
        /* A copy tests a server that is down, so the client never waits for the outcome. */
        struct server *trial = group_take_trial(exchange->group, server, now);
        if (trial != NULL)
            start_usual_attempt(exchange, trial);
    }
}

void exchanges_send_unsent(void *context)
{
    struct upstreams *upstreams = context;

    for (struct list *link; (link = list_pop(&upstreams->unsent)) != NULL;)
        send_now(CONTAINER_OF(link, struct exchange, unsent));
}

void exchange_send_soon(struct exchange *exchange)
{
    struct upstreams *upstreams = exchange->upstreams;

    if (list_is_empty(&exchange->unsent))
        list_append(&upstreams->unsent, &exchange->unsent);
    task_schedule(upstreams->loop, &upstreams->send_unsent);
}

void attempt_free(struct attempt *attempt)
{
    list_remove(&attempt->sibling);
    free(attempt);
}

void attempt_overdue(struct attempt *attempt, bool may_have_arrived)
{
    struct exchange *exchange = attempt->exchange;

    attempt->overdue = true;
    if (exchange == NULL || !query_is_repeatable(&exchange->query))
        return;
    if (may_have_arrived)
        exchange->overdue |= attempt->server->bit;
    exchange_send_soon(exchange);
}

static bool has_timely_attempt(const struct exchange *exchange)
{
    LIST_FOR_EACH (link, &exchange->attempts) {
        if (!CONTAINER_OF(link, struct attempt, sibling)->overdue)
            return true;
    }
    return false;
}

void attempt_failed(struct attempt *attempt, enum attempt_failure failure)
{
    struct exchange *exchange = attempt->exchange;
    server_set server = attempt->server->bit;

    attempt_free(attempt);
    if (exchange == NULL)
        return;
    if (failure == ATTEMPT_DROPPED) {
        exchange->dropped_by |= server;
        exchange->drops++;
    }
    if (failure == ATTEMPT_FAILED || (failure == ATTEMPT_DROPPED && exchange->drops >= DROPS_MAX))
        exchange->given_up |= server;
    if (!has_timely_attempt(exchange))
        exchange_send_soon(exchange);
}

static bool rejects_edns(const struct attempt *attempt, const struct message *response)
{
    return !query_is_opaque(attempt->query) &&
           (response->rcode == DNS_FORMERR || response->rcode == DNS_NOTIMP ||
            response->rcode == DNS_BADVERS);
}

/* Only a bare query teaches anything: else one client could switch EDNS off for everybody. */
static void learn_edns_mode(const struct attempt *attempt)
{
    struct server *server = attempt->server;
    bool says_nothing =
        attempt->transport == server->udp && attempt->edns_mode == EDNS_MODE_NO_KEEPALIVE;

    if (!query_is_bare(attempt->query) || query_is_opaque(attempt->query) || says_nothing)
        return;
    if (attempt->edns_mode == EDNS_MODE_FULL)
        server->takes_full_edns = true;
    else
        server_remember_edns_mode(server, attempt->edns_mode);
}

static void ask_again(const struct attempt *before, struct transport *transport,
                      enum edns_mode mode)
{
    struct exchange *exchange = before->exchange;
    struct attempt *attempt = start_attempt(exchange, before->server, transport, mode);

    if (attempt == NULL) {
        exchange_fail(exchange, UPSTREAM_OVERLOADED);
        return;
    }
    attempt->after_truncation = before->after_truncation || transport != before->transport;
    stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_RETRIES);
}

void attempt_answered(struct attempt *attempt, const struct message *response)
{
    struct server *server = attempt->server;

    server_answered(server);
    list_remove(&attempt->sibling);
    if (attempt->exchange == NULL) {
        /* It was only good as a sign of life. */
    } else if (attempt->transport == server->udp && (response->flags & DNS_FLAG_TC) != 0) {
        bool plain = attempt->edns_mode == EDNS_MODE_NONE;
        ask_again(attempt, server->tcp, plain ? EDNS_MODE_NONE : server_edns_mode(server));
    } else if (!rejects_edns(attempt, response)) {
        server->takes_edns |= response->edns.present;
        learn_edns_mode(attempt);
        exchange_answer(attempt->exchange, response);
    } else if (attempt->edns_mode != EDNS_MODE_NONE) {
        ask_again(attempt, attempt->transport, attempt->edns_mode + 1);
    } else {
        exchange_answer(attempt->exchange, response);
    }
    free(attempt);
}
