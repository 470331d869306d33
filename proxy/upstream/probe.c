/* Runs one probe at a time for each server, stepping down through the EDNS modes and backing
 * off. */
#include "dnsweir/upstream/server_stream.h"

/* The cap brings a server back within seconds, however long it was gone. */
#define BACKOFF_FIRST (100 * MILLISECOND)
#define BACKOFF_MAX (3 * SECOND)

/* A name that some server rejects must not cost a probe each time it is asked. */
#define EDNS_PROBE_GAP (10 * SECOND)

/* With a short `timeout`, no ordinary probe would last until a far server can be measured. */
enum { RETESTS_PER_PATIENT_ONE = 3 };
#define PATIENT_WAIT SECOND

/* Enough for every EDNS mode twice, and a change of transport. */
enum { SENDINGS_MAX = 8 };

static struct server *server_of(struct asker *asker)
{
    return CONTAINER_OF(asker, struct server, probe.asker);
}

/* A forwarding loop gives only errors, and ends sooner if all its probes are alike and merge. */
static bool may_ignore_root(const struct probe *probe)
{
    return probe->gives_answers && !probe->root_was_answered;
}

struct query probe_query(const struct server *server)
{
    return server->probe.root_is_ignored ? query_for_identity() : query_for_root();
}

void probe_keep_testing(struct server *server)
{
    struct probe *probe = &server->probe;

    if (probe->running || probe->timer.due != NEVER)
        return;
    timer_set(&probe->timer, server_now(server) + probe->backoff);
    probe->backoff = earlier(2 * probe->backoff, BACKOFF_MAX);
}

static void schedule_retest(struct server *server)
{
    timer_set(&server->probe.timer, NEVER);
    if (server_is_down(server) && !server->config->is_original)
        probe_keep_testing(server);
}

static void finish(struct server *server)
{
    struct probe *probe = &server->probe;

    asker_abandon_attempts(&probe->asker);
    probe->running = false;
    server_end_doubt(server);
    timer_cancel(&probe->doubt);
    probe->not_before = server_now(server) + BACKOFF_FIRST;
    schedule_retest(server);
}

/* Over TLS, a probe takes up to twice as many round trips as over TCP. Its own handshake may show
 * that the server is far, and so move its deadline. */
static uint64_t deadline_of(const struct server *server)
{
    bool has_tls = server->config->tls != NULL;
    uint64_t wait = server->upstreams->retry_timeout;

    if (server->probe.retests > 0 && server->probe.retests % RETESTS_PER_PATIENT_ONE == 0)
        wait = later(wait, PATIENT_WAIT);
    return server->probe.sent_at +
           later(wait * (has_tls ? 2 : 1), server->round_trip.path * (has_tls ? 6 : 4));
}

static uint64_t doubt_due(const struct server *server)
{
    return server->probe.started_at + server_handshake_time(server) +
           server_round_trip_limit(server);
}

static void send_in_mode(struct server *server, enum edns_mode mode)
{
    struct probe *probe = &server->probe;
    struct attempt *attempt = NULL;

    asker_abandon_attempts(&probe->asker);
    if (probe->sendings++ < SENDINGS_MAX)
        attempt = attempt_start(&probe->asker, server_transport(server), mode);
    if (attempt == NULL) {
        finish(server);
        return;
    }
    probe->mode = attempt->edns_mode;
    stats_count(server->upstreams->stats, COUNT_UPSTREAM_PROBES);
    probe->sent_at = server_now(server);
    timer_set(&probe->timer, deadline_of(server));
}

static void step_down(struct server *server, const char *fault)
{
    server->probe.fault = fault;
    send_in_mode(server, server->probe.mode + 1);
}

/* Some paths drop what they do not know instead of rejecting it. */
static bool retry_with_less(struct server *server)
{
    if (server->probe.mode >= server->edns_mode_taken || server->probe.mode == EDNS_MODE_NONE)
        return false;
    server->probe.lost = true;
    step_down(server, "unanswered");
    return true;
}

/* Only a damaged datagram has come, and no intact one after it. */
static bool was_damaged(const struct probe *probe)
{
    return !list_is_empty(&probe->asker.attempts) &&
           CONTAINER_OF(probe->asker.attempts.next, struct attempt, sibling)->was_damaged;
}

static void on_answered(const struct attempt *attempt, const struct message *response)
{
    struct server *server = server_of(attempt->asker);
    bool is_fullest = attempt->edns_mode == attempt->transport->fullest_edns_mode;

    server->probe.root_was_answered |= server->probe.asks_root;
    server->probe.root_is_ignored = may_ignore_root(&server->probe);
    if (attempt_was_rejected(attempt, response)) {
        step_down(server, "rejected");
    } else if (!is_fullest && server->probe.lost && !server->probe.confirming) {
        /* One loss and then an answer may only mean that the server has just woken. */
        server->probe.confirming = true;
        send_in_mode(server, server_edns_mode(server));
    } else {
        server_took_edns_mode(server, attempt->edns_mode);
        if (!is_fullest && !rcode_rejects_query(response->rcode))
            server_remember_edns_mode(server, attempt->edns_mode, server->probe.fault);
        finish(server);
    }
}

static void on_failed(const struct attempt *attempt, enum attempt_failure failure)
{
    struct server *server = server_of(attempt->asker);

    if (failure == ATTEMPT_INTERRUPTED) {
        send_in_mode(server, server_edns_mode(server));
    } else if (failure == ATTEMPT_DAMAGED) {
        step_down(server, "damaged");
    } else if (failure == ATTEMPT_FAILED) {
        finish(server);
    } else if (!retry_with_less(server)) {
        if (!server->probe.heard && !server_fall_back_to_udp(server))
            server_failed(server, SERVER_SILENT, "closed by the server");
        finish(server);
    }
}

static void on_doubt(void *context)
{
    struct server *server = context;

    if (server->probe.heard)
        return;
    if (server_now(server) < doubt_due(server)) {
        timer_set(&server->probe.doubt, doubt_due(server));
        return;
    }
    server_doubt(server);
    /* In doubt it gets no other query, so one lost datagram would mark it down. */
    LIST_FOR_EACH (link, &server->probe.asker.attempts) {
        struct attempt *attempt = CONTAINER_OF(link, struct attempt, sibling);
        if (attempt->transport->methods->recovery != RECOVERS_BY_REPEAT ||
            attempt->carrier == NULL || server_is_down(server))
            continue;
        attempt->transport->methods->repeat(attempt);
        stats_count(server->upstreams->stats, COUNT_UPSTREAM_PROBES);
        timer_set(&server->probe.doubt,
                  server_now(server) +
                      later(server->upstreams->retry_timeout / 4, 2 * server->round_trip.path));
    }
}

static void on_timer(void *context)
{
    struct server *server = context;
    struct probe *probe = &server->probe;

    if (!probe->running) {
        probe->running = true;
        probe->heard = false;
        probe->started_at = server_now(server);
        probe->fault = "unanswered";
        probe->sendings = 0;
        probe->lost = false;
        probe->confirming = false;
        /* Some servers ignore names that are not theirs, and would stay down for good. */
        bool varies = server_is_down(server) && probe->retests++ % 2 == 1;
        probe->asks_root = varies == probe->root_is_ignored;
        probe->asker.query = probe->asks_root ? query_for_root() : query_for_identity();
        if (server_is_down(server) && server->bootstrap != NULL)
            bootstrap_rotate(server->bootstrap);
        if (server_hedges(server))
            timer_set(&probe->doubt, doubt_due(server));
        send_in_mode(server, server_edns_mode(server));
        return;
    }
    if (server_now(server) < deadline_of(server)) {
        timer_set(&probe->timer, deadline_of(server));
        return;
    }
    if (was_damaged(probe)) {
        probe->lost = true;
        step_down(server, "damaged");
        return;
    }
    if (!probe->heard)
        server_failed(server, SERVER_SILENT, "no answer");
    else if (may_ignore_root(probe))
        probe->root_is_ignored = probe->asks_root;
    if ((!probe->heard && server_try_other_transport(server)) || !retry_with_less(server))
        finish(server);
}

void probe_init(struct server *server)
{
    static const struct asker_handlers handlers = {.answered = on_answered, .failed = on_failed};

    server->probe.asker = (struct asker){.handlers = &handlers, .is_probe = true};
    list_init(&server->probe.asker.attempts);
    timer_init(&server->probe.timer, server->upstreams->loop, on_timer, server);
    timer_init(&server->probe.doubt, server->upstreams->loop, on_doubt, server);
}

void probe_destroy(struct server *server)
{
    asker_abandon_attempts(&server->probe.asker);
    timer_cancel(&server->probe.timer);
    timer_cancel(&server->probe.doubt);
}

void probe_liveness(struct server *server)
{
    if (server->probe.timer.due == NEVER)
        timer_set(&server->probe.timer, server->probe.not_before);
}

void probe_edns(struct server *server)
{
    if (server_now(server) < server->probe.edns_not_before)
        return;
    server->probe.edns_not_before = server_now(server) + EDNS_PROBE_GAP;
    probe_liveness(server);
}

void probe_follow_health(struct server *server)
{
    server->probe.backoff = BACKOFF_FIRST;
    server->probe.retests = 0;
    if (!server->probe.running)
        schedule_retest(server);
}
