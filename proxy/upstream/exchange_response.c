/* What a response means for its exchange: the end, or a reason to ask again. */
#include "exchange.h"

#include <stdlib.h>

static void ask_again(const struct attempt *before, struct transport *transport,
                      enum edns_mode mode, bool after_damage)
{
    struct exchange *exchange = exchange_of(before);
    struct attempt *attempt = attempt_start(&exchange->asker, transport, mode);

    if (attempt == NULL) {
        exchange_fail(exchange, UPSTREAM_OVERLOADED);
        return;
    }
    attempt->after_damage = after_damage;
    attempt->after_truncation = before->after_truncation || transport != before->transport;
    stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_RETRIES);
}

static void notice_edns_mode(const struct attempt *attempt)
{
    struct server *server = attempt->transport->server;

    server_took_edns_mode(server, attempt->edns_mode);
    if (attempt->edns_mode > attempt->transport->fullest_edns_mode &&
        attempt->edns_mode > server_edns_mode(server) && !query_is_opaque(&attempt->asker->query))
        probe_edns(server);
}

static bool has_rival(const struct attempt *attempt)
{
    LIST_FOR_EACH (link, &attempt->asker->attempts) {
        if (CONTAINER_OF(link, struct attempt, sibling)->transport->server !=
            attempt->transport->server)
            return true;
    }
    return false;
}

/* Other errors are no reason to ask another server, but do not beat one that has been asked. */
static bool may_be_bettered(const struct attempt *attempt, const struct message *response)
{
    return response->rcode == DNS_SERVFAIL || response->rcode == DNS_REFUSED ||
           (!message_is_answer(response) && has_rival(attempt));
}

/* Those that have lost the race are at least as slow as they have been so far. */
static void score_servers(const struct attempt *attempt, const struct message *response)
{
    struct server *server = attempt->transport->server;

    server_score(server, message_is_answer(response) ? attempt_wait(attempt) : NEVER);
    LIST_FOR_EACH (link, &attempt->asker->attempts) {
        const struct attempt *loser = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt_wait(loser) > loser->transport->server->score)
            server_score(loser->transport->server, attempt_wait(loser));
    }
}

/* True if another server may yet do better. The first error is kept in case none does. */
static bool try_next_server(const struct attempt *attempt, const struct message *response)
{
    struct exchange *exchange = exchange_of(attempt);
    server_set bit = server_bit(exchange, attempt->transport->server);

    if (!may_be_bettered(attempt, response) || query_is_opaque(&exchange->asker.query) ||
        response->size > DNS_UDP_SAFE ||
        candidates_choose_live(&exchange->candidates, exchange->given_up | bit) == NULL)
        return false;
    if (exchange->error == NULL) {
        exchange->error = malloc(sizeof *exchange->error + response->size);
        if (exchange->error == NULL)
            return false;
        *exchange->error = (struct kept_error){bit, response->size};
        memcpy(exchange->error->wire, response->wire, response->size);
    }
    exchange->given_up |= bit;
    exchange_send_soon(exchange);
    return true;
}

static void take_response(const struct attempt *attempt, const struct message *response)
{
    struct exchange *exchange = exchange_of(attempt);

    damage_note_response(attempt, response);
    notice_edns_mode(attempt);
    if (exchange->candidates.group->by_latency)
        score_servers(attempt, response);
    if (try_next_server(attempt, response))
        return;
    if (attempt->is_hedge && message_is_answer(response))
        stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_HEDGES_WON);
    exchange->answered_by = server_bit(exchange, attempt->transport->server);
    exchange_answer(exchange, response);
}

/* Some routers append the answer to the query that they echo, and count it as additional. */
static bool has_answer_behind_opt(const struct attempt *attempt, const struct message *response)
{
    struct name owner;

    if (!response->opt_is_inside || response->counts[DNS_ANSWER] > 0 ||
        (load16(attempt->asker->query.wire + HEADER_FLAGS) & DNS_FLAG_RD) == 0 ||
        attempt->edns_mode == EDNS_MODE_NONE || query_is_opaque(&attempt->asker->query))
        return false;
    struct reader in = message_section(response, DNS_ADDITIONAL);
    for (unsigned i = 0; i < response->counts[DNS_ADDITIONAL]; i++) {
        struct record record = record_reread(&in);
        if (record.type == response->type &&
            name_from_wire(&owner, in.wire, record.end, &record.start) &&
            name_equal(&owner, &response->name))
            return response->counts[DNS_AUTHORITY] == 0;
    }
    return false;
}

void exchange_on_damaged(const struct attempt *attempt)
{
    ask_again(attempt, attempt->transport, attempt->edns_mode + 1, true);
}

void exchange_on_answered(const struct attempt *attempt, const struct message *response)
{
    struct server *server = attempt->transport->server;

    if (attempt->transport->protocol->truncates && (response->flags & DNS_FLAG_TC) != 0 &&
        !exchange_of(attempt)->untouched && query_is_repeatable(&attempt->asker->query)) {
        bool plain = attempt->edns_mode == EDNS_MODE_NONE;
        struct transport *other =
            attempt->transport == server->primary ? server->fallback : server->primary;
        ask_again(attempt, other, plain ? EDNS_MODE_NONE : server_edns_mode(server), false);
    } else if (has_answer_behind_opt(attempt, response)) {
        exchange_on_damaged(attempt);
    } else if (attempt_was_rejected(attempt, response)) {
        ask_again(attempt, attempt->transport, attempt->edns_mode + 1, attempt->after_damage);
    } else {
        take_response(attempt, response);
    }
}
