/* Where an exchange's query is sent, and when again: hedges, retries and failover. */
#include "exchange.h"

/* High, because a server that closes after every answer can interrupt a query many times. */
enum { SENDINGS_MAX = 64 };

/* A query that servers keep hanging up on may be the cause. */
enum { DROPS_MAX = 3 };

/* Sendings that go unanswered (RFC 9520 section 3.1). */
enum { COPIES_MAX = 3 };

static bool is_among(const struct exchange *exchange, const struct server *server, server_set set)
{
    return set != 0 && (set & server_bit(exchange, server)) != 0;
}

static server_set servers_asked(const struct exchange *exchange)
{
    server_set asked = 0;

    LIST_FOR_EACH (link, &exchange->asker.attempts)
        asked |=
            server_bit(exchange, CONTAINER_OF(link, struct attempt, sibling)->transport->server);
    return asked;
}

static unsigned copies_of(const struct exchange *exchange)
{
    unsigned copies = exchange->timed_out;

    LIST_FOR_EACH (link, &exchange->asker.attempts)
        copies += 1U + CONTAINER_OF(link, struct attempt, sibling)->repeats;
    return copies;
}

/* A way that is yet untried always gets one copy. */
static bool may_copy_to(const struct exchange *exchange, const struct transport *transport)
{
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        if (CONTAINER_OF(link, struct attempt, sibling)->transport == transport)
            return copies_of(exchange) < COPIES_MAX;
    }
    return true;
}

static bool was_damaged_at(const struct exchange *exchange, const struct transport *transport)
{
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        const struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt->transport == transport && attempt->was_damaged)
            return true;
    }
    return false;
}

static void send_copy(struct attempt *attempt)
{
    attempt->repeats++;
    attempt->transport->methods->repeat(attempt);
}

/* Some paths drop what they do not know instead of rejecting it. */
static enum edns_mode mode_for(const struct exchange *exchange, struct server *server)
{
    enum edns_mode mode = server_edns_mode(server);

    if (mode == EDNS_MODE_FULL && is_among(exchange, server, exchange->lost_by) &&
        server->edns_mode_taken != EDNS_MODE_FULL)
        return EDNS_MODE_NO_KEEPALIVE;
    return mode;
}

static struct transport *transport_for(const struct exchange *exchange, struct server *server)
{
    return is_among(exchange, server, exchange->over_fallback) ? server->fallback
                                                               : server_transport(server);
}

/* False if it takes a new attempt to ask the same transport again. */
static bool repeat(struct attempt *attempt)
{
    const struct transport_methods *methods = attempt->transport->methods;

    if (attempt->carrier == NULL || methods->recovery == RECOVERS_BY_PING || attempt->was_damaged)
        return false;
    if (methods->recovery == RECOVERS_BY_REPEAT) {
        if (!may_copy_to(exchange_of(attempt), attempt->transport))
            return true;
        send_copy(attempt);
    }
    attempt->needs_retry = false;
    stats_count(exchange_of(attempt)->upstreams->stats, COUNT_UPSTREAM_RETRIES);
    return true;
}

/* True if an attempt that exists serves as well as a new one over `transport`. */
static bool reuse_attempt(struct exchange *exchange, const struct transport *transport)
{
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt->transport->server == transport->server && !attempt->needs_retry)
            return true;
        if (attempt->transport == transport && (attempt->carrier == NULL || repeat(attempt)))
            return true;
    }
    return false;
}

/* No server can be chosen just now, but an attempt that is repeated restarts its retry timeout. */
static void repeat_due_attempts(struct exchange *exchange)
{
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt->needs_retry && query_is_repeatable(&exchange->asker.query))
            repeat(attempt);
    }
}

/* A resolver that is cut off still passes probes from its cache. */
static struct server *choose_server(struct exchange *exchange)
{
    const struct candidates *candidates = &exchange->candidates;
    server_set passed_over = exchange->given_up | exchange->lost_twice_by;
    struct server *server = NULL;

    /* The last copy is better spent on a server that has had none. */
    if (copies_of(exchange) >= COPIES_MAX - 1 && !query_is_opaque(&exchange->asker.query))
        server = candidates_choose_live(candidates, passed_over | servers_asked(exchange));
    if (server == NULL)
        server = candidates_choose_live(candidates, passed_over);
    /* An error at hand is better than a wait for a server that seems dead. */
    if (server == NULL)
        server = exchange->error != NULL ? candidates_choose_live(candidates, exchange->given_up)
                                         : candidates_choose(candidates, exchange->given_up);
    return server;
}

static bool may_be_sent(const struct exchange *exchange)
{
    if (query_is_repeatable(&exchange->asker.query))
        return exchange->sendings < SENDINGS_MAX;
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        if (CONTAINER_OF(link, struct attempt, sibling)->carrier != NULL)
            return false;
    }
    return exchange->sendings < SENDINGS_MAX;
}

static void add_attempt(struct exchange *exchange, struct transport *transport)
{
    bool after_damage = was_damaged_at(exchange, transport);
    struct attempt *attempt =
        attempt_start(&exchange->asker, transport,
                      after_damage ? EDNS_MODE_NONE : mode_for(exchange, transport->server));

    if (attempt == NULL)
        return;
    attempt->after_damage = after_damage;
    if (exchange->sendings++ > 0)
        stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_RETRIES);
}

static void send_now(struct exchange *exchange)
{
    struct server *server = may_be_sent(exchange) ? choose_server(exchange) : NULL;

    if (server == NULL && exchange->error != NULL) {
        asker_abandon_attempts(&exchange->asker);
    } else if (server == NULL) {
        repeat_due_attempts(exchange);
    } else {
        struct transport *transport = transport_for(exchange, server);
        if (reuse_attempt(exchange, transport) || !may_copy_to(exchange, transport))
            return;
        if (!query_is_repeatable(&exchange->asker.query))
            asker_abandon_attempts(&exchange->asker);
        add_attempt(exchange, transport);
    }
    if (list_is_empty(&exchange->asker.attempts))
        exchange_fail(exchange, UPSTREAM_UNREACHABLE);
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

static void on_retry_due(const struct attempt *attempt)
{
    struct exchange *exchange = exchange_of(attempt);

    if (attempt->may_have_arrived) {
        exchange->lost_twice_by |=
            exchange->lost_by & server_bit(exchange, attempt->transport->server);
        exchange->lost_by |= server_bit(exchange, attempt->transport->server);
    }
    exchange_send_soon(exchange);
}

/* A connection loses nothing, and its own timer finds out if it is dead. Only at a near server is a
 * copy so cheap that it need not wait for that. */
static bool is_worth_asking_again(const struct attempt *attempt)
{
    const struct server *server = attempt->transport->server;
    enum loss_recovery recovery = attempt->transport->methods->recovery;

    return attempt->carrier != NULL && !server_is_down(server) &&
           (recovery == RECOVERS_BY_REPEAT ||
            (recovery == RECOVERS_BY_PING && round_trip_is_near(&server->round_trip)));
}

/* Once for each query: to the next server, or else to the same one by another way. */
static void on_hedge_due(struct attempt *attempt)
{
    struct exchange *exchange = exchange_of(attempt);
    struct server *slow = attempt->transport->server;
    enum loss_recovery recovery = attempt->transport->methods->recovery;

    if (exchange->is_hedged || attempt->needs_retry || attempt->was_damaged ||
        query_is_opaque(&exchange->asker.query))
        return;
    struct server *next = candidates_choose_live(&exchange->candidates,
                                                 exchange->given_up | server_bit(exchange, slow));

    if (next == NULL && !is_worth_asking_again(attempt))
        return;
    /* Until it has answered once, it may just be far. */
    uint64_t due = attempt->sent_at + exchange->upstreams->retry_timeout * 7 / 8;
    if (next == NULL && slow->round_trip.path == 0 && server_now(slow) < due) {
        alarm_set(&slow->hedge_alarms, &attempt->hedge, due);
        return;
    }
    if (!may_copy_to(exchange, next != NULL ? transport_for(exchange, next) : attempt->transport) ||
        !hedge_budget_spend(&exchange->upstreams->hedges))
        return;
    exchange->is_hedged = true;
    stats_count(exchange->upstreams->stats, COUNT_UPSTREAM_HEDGES);
    if (next == NULL && recovery == RECOVERS_BY_REPEAT) {
        send_copy(attempt);
        return;
    }
    struct attempt *hedge =
        next != NULL ? attempt_start(&exchange->asker, transport_for(exchange, next),
                                     mode_for(exchange, next))
                     : attempt_start(&exchange->asker, attempt->transport, attempt->edns_mode);
    if (hedge != NULL) {
        hedge->is_hedge = true;
        hedge->after_damage = next == NULL && attempt->after_damage;
        hedge->after_truncation = next == NULL && attempt->after_truncation;
    }
}

/* True if the failover will be due again, because the query is not yet `age` old. */
static bool put_off_failover(struct exchange *exchange, uint64_t age)
{
    struct upstreams *upstreams = exchange->upstreams;
    uint64_t now = loop_now(upstreams->loop);
    uint64_t step = upstreams->retry_timeout / 8;

    if (now + step / 2 >= exchange->started_at + age)
        return false;
    alarm_set(&upstreams->late_failovers, &exchange->failover, now + step);
    return true;
}

/* A server may drop a query and keep the connection. At a far one nothing else makes up for that.
 */
static void resend_if_dropped(struct exchange *exchange, struct attempt *only)
{
    if (only->transport->methods->recovery == RECOVERS_BY_PING && only->carrier != NULL &&
        !put_off_failover(exchange, 3 * exchange->upstreams->retry_timeout))
        attempt_retry(only);
}

/* An attempt that waits in a backlog, or is made anew after each hang-up, is never retried. So a
 * server that answers a little could keep a query from the others until its deadline. */
void exchange_on_failover_due(struct alarm *alarm)
{
    struct exchange *exchange = CONTAINER_OF(alarm, struct exchange, failover);
    server_set asked = servers_asked(exchange);

    if (exchange->lost_twice_by != 0 || query_is_opaque(&exchange->asker.query) || asked == 0)
        return;
    struct attempt *first = CONTAINER_OF(exchange->asker.attempts.next, struct attempt, sibling);
    if (put_off_failover(exchange, 2 * exchange->upstreams->retry_timeout +
                                       first->transport->server->round_trip.path))
        return;
    if (candidates_choose_live(&exchange->candidates, exchange->given_up | asked) != NULL) {
        exchange->lost_twice_by = asked;
        exchange_send_soon(exchange);
    } else if (copies_of(exchange) == 1) {
        resend_if_dropped(exchange, first);
    }
}

static bool has_timely_attempt(const struct exchange *exchange)
{
    LIST_FOR_EACH (link, &exchange->asker.attempts) {
        if (!CONTAINER_OF(link, struct attempt, sibling)->needs_retry)
            return true;
    }
    return false;
}

static void count_drop(struct exchange *exchange, const struct server *server)
{
    exchange->lost_by |= server_bit(exchange, server);
    if (++exchange->drops < DROPS_MAX)
        return;
    exchange->drops = 0;
    if (server->config->udp_fallback && !is_among(exchange, server, exchange->over_fallback))
        exchange->over_fallback |= server_bit(exchange, server);
    else
        exchange->given_up |= server_bit(exchange, server);
}

static void on_failed(const struct attempt *attempt, enum attempt_failure failure)
{
    struct exchange *exchange = exchange_of(attempt);

    if (failure == ATTEMPT_DAMAGED && query_is_repeatable(&exchange->asker.query)) {
        exchange_on_damaged(attempt);
        return;
    }
    if (attempt->may_have_arrived && !query_is_repeatable(&exchange->asker.query))
        exchange->given_up = ~(server_set)0;
    else if (failure == ATTEMPT_TIMED_OUT)
        exchange->timed_out++;
    else if (failure == ATTEMPT_DROPPED)
        count_drop(exchange, attempt->transport->server);
    else if (failure == ATTEMPT_FAILED)
        exchange->given_up |= server_bit(exchange, attempt->transport->server);
    if (!has_timely_attempt(exchange))
        exchange_send_soon(exchange);
}

const struct asker_handlers exchange_handlers = {exchange_on_answered, on_failed, on_retry_due,
                                                 on_hedge_due};
