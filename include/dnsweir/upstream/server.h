/* What one worker knows about one upstream server: its health and its quirks. */
#pragma once

#include "dnsweir/upstream/bootstrap.h"
#include "dnsweir/upstream/damage.h"
#include "dnsweir/upstream/group.h"
#include "dnsweir/upstream/probe.h"
#include "dnsweir/upstream/transport.h"
#include "dnsweir/upstream/upstreams.h"

#include "dnsweir/tls/session.h"
#include "dnsweir/upstream/round_trip.h"

/* From best to worst. docs/architecture.md draws the changes between them. */
enum server_health {
    HEALTH_GOOD,
    HEALTH_IN_DOUBT, /* its probe is taking long, so others are asked first */
    HEALTH_DOWN,
};

struct server {
    struct upstreams *upstreams;
    struct list link;
    size_t users;
    const struct server_config *config; /* its own copy */
    union address address;              /* the one in use */
    struct bootstrap *bootstrap;        /* NULL unless it has a host name */
    size_t addresses_failed;            /* since it last answered */
    struct task leave_old_path;
    bool is_moving; /* to another address, and until that task has run */
    struct transport *primary;
    struct transport *fallback; /* see server_config_fallback; may be NULL */
    uint64_t fallback_until;    /* new queries take the fallback until then */
    struct list attempts;
    struct probe probe;

    struct tls_ticket ticket;
    const char *tls_cause; /* of the failure that was logged last, or NULL */

    struct round_trip round_trip;
    struct alarm_queue hedge_alarms; /* of its attempts */
    uint64_t score;                  /* for groups that go by latency: a failure counts as slow */
    uint64_t scored_at;

    uint64_t answered_at;
    uint64_t answers;
    enum server_health health;
    uint64_t last_turn;         /* while all of its group are down: when it was last chosen */
    uint64_t unreachable_until; /* it is not even tried before then */

    enum edns_mode edns_mode;
    uint64_t edns_mode_until;
    enum edns_mode edns_mode_taken; /* the fullest that it is known to answer */
    struct damage damage;

    /* Only reported. */
    uint64_t outages;
    char down_reason[TLS_DETAIL_SIZE];
    bool states_keepalive;
    uint32_t keepalive_ms;
};

/* Servers are upgraded and paths change, so no quirk is remembered for good. */
#define EDNS_MODE_MEMORY (600 * SECOND)

enum server_fault {
    SERVER_SILENT,      /* it may only be slow */
    SERVER_UNREACHABLE, /* the network said so */
};

/* Makes a server and its transports, with a copy of `config`. It has no user yet, and is in no
 * list. NULL without memory. */
struct server *server_new(struct upstreams *upstreams, const struct server_config *config);

/* Closes the server's sockets, takes it out of its list and frees it. It must have no user, and no
 * exchange may have an attempt at it. */
void server_free(struct server *server);

/* The time of its loop's turn, in microseconds. */
static inline uint64_t server_now(const struct server *server)
{
    return loop_now(server->upstreams->loop);
}

/* True from the failure that marked it down until its next answer. */
static inline bool server_is_down(const struct server *server)
{
    return server->health == HEALTH_DOWN;
}

/* The wait that is well beyond its usual round trip. */
static inline uint64_t server_round_trip_limit(const struct server *server)
{
    return round_trip_limit(&server->round_trip, server->upstreams->retry_timeout);
}

/* How long a silence lasts before it counts as a failure. It grows with the distance, also while a
 * timer runs, so a timer that fires must ask again. */
static inline uint64_t server_retry_timeout(const struct server *server)
{
    return round_trip_retry_timeout(&server->round_trip, server->upstreams->retry_timeout);
}

/* True if the policy allows hedging. */
static inline bool server_hedges(const struct server *server)
{
    return server->upstreams->hedges.percent > 0;
}

/* How long a silence lasts before a hedge or a ping: the backed-off round-trip limit, or half the
 * retry timeout without hedging. */
uint64_t server_wait_limit(const struct server *server);

/* Adds a wait, capped at the retry timeout, to the mean by which groups choose the fastest
 * server. */
void server_score(struct server *server, uint64_t wait);

/* Changes its address to `host`, with the configured port. Its queries follow at the end of the
 * turn. */
void server_move(struct server *server, const union address *host);

/* After a change of this host's addresses or routes: has its transports check their sockets at the
 * end of the turn. If it is down, it may be tried again at once. */
void server_follow_network(struct server *server);

/* Fails the attempts that no transport carries yet. */
void server_fail_backlogs(struct server *server);

/* Puts a good server in doubt, since its probe is taking long. Its queries move to a better server
 * if there is one. */
void server_doubt(struct server *server);

/* Makes a server that is in doubt good again. One that is down stays down. */
void server_end_doubt(struct server *server);

/* Notes an answer that came by the transport `over`. It ends any doubt, and brings a server that is
 * down back up. */
void server_answered(struct server *server, const struct transport *over);

/* Marks the server down, and logs `reason` if it was not down before. But one with a host name
 * first tries its other addresses, and a failure during such a move is ignored. */
void server_failed(struct server *server, enum server_fault fault, const char *reason);

/* Has every query that waits for it sent again, wherever it would go now. */
void server_give_up_waiting(struct server *server);

/* True, after logging it, if `error` is this machine running short and no fault of the server. */
bool server_is_blameless(const struct server *server, int error);

/* Moves a server that takes no TCP to UDP for a while, and has its queries sent again. False if it
 * lacks `udp_fallback`. */
bool server_fall_back_to_udp(struct server *server);

/* The transport in use is silent: goes to UDP, or back to TCP. False if there is no other. */
bool server_try_other_transport(struct server *server);

/* The transport that new queries take: the primary, or for a while the fallback. */
struct transport *server_transport(struct server *server);

/* The EDNS mode that new queries start in: the full one, unless a lesser one is remembered. */
enum edns_mode server_edns_mode(struct server *server);

/* Notes that the server has answered a query in `mode`. */
void server_took_edns_mode(struct server *server, enum edns_mode mode);

/* Has new queries start in `mode` for ten minutes, and logs that with `reason`, if it is less than
 * the one in use. */
void server_remember_edns_mode(struct server *server, enum edns_mode mode, const char *reason);
