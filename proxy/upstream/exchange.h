/* One query on its way upstream, with all who wait for its answer. exchange_table.c keeps the
 * exchanges; exchange.c decides where each is sent, and when again; exchange_response.c judges
 * what comes back. */
#pragma once

#include "dnsweir/upstream/server.h"

struct kept_error {
    server_set from;
    size_t size;
    uint8_t wire[];
};

struct exchange {
    struct asker asker;
    struct upstreams *upstreams;
    struct candidates candidates;
    bool untouched;
    struct list waiters;

    uint64_t started_at;
    struct alarm deadline; /* in upstreams.deadlines */
    struct alarm failover; /* in upstreams.failovers or late_failovers */
    uint64_t hash;
    struct exchange *next_in_bucket;

    struct list unsent; /* in upstreams.unsent */
    server_set answered_by;
    server_set given_up;
    server_set lost_by;
    server_set lost_twice_by; /* others are asked first */
    server_set over_fallback; /* they keep hanging up on it, and have `udp_fallback` */
    unsigned drops;
    unsigned sendings;
    unsigned timed_out; /* copies whose attempts have ended in silence */
    bool is_hedged;
    struct kept_error *error; /* a server's error, while others are asked */

    uint8_t wire[];
};

/* The exchange that made this attempt, which must not have been abandoned. */
static inline struct exchange *exchange_of(const struct attempt *attempt)
{
    return CONTAINER_OF(attempt->asker, struct exchange, asker);
}

/* The set that holds just `server`, among the exchange's candidates. */
static inline server_set server_bit(const struct exchange *exchange, const struct server *server)
{
    return candidates_bit(&exchange->candidates, server);
}

extern const struct asker_handlers exchange_handlers;
/* An exchange's `answered` handler. It asks again after TC, a rejected EDNS mode, or an error that
 * another server may better. Otherwise it ends the exchange. */
void exchange_on_answered(const struct attempt *attempt, const struct message *response);

/* Asks the same server again, in the next EDNS mode, after ATTEMPT_DAMAGED. */
void exchange_on_damaged(const struct attempt *attempt);

/* Handles a `failover` alarm: sends the query to a live server that has no attempt at it. If there
 * is none, a far server that has had it only once gets it again. */
void exchange_on_failover_due(struct alarm *alarm);

/* Sets up the queues, the task and the hash key for exchanges, in zeroed upstreams that have their
 * loop. */
void exchange_table_init(struct upstreams *upstreams);

/* Fails every exchange as timed out, and cancels the timers. `is_closing` must be set, so that no
 * waiter starts another. */
void exchange_table_destroy(struct upstreams *upstreams);

/* Abandons the attempts, gives `response` to each waiter, and frees the exchange. */
void exchange_answer(struct exchange *exchange, const struct message *response);

/* Ends the exchange as exchange_answer does: with the kept error if there is one, or else with
 * `failure`. */
void exchange_fail(struct exchange *exchange, enum upstream_failure failure);

/* Makes an attempt at the end of the turn, or fails the exchange if none is left to make. */
void exchange_send_soon(struct exchange *exchange);

/* The task behind exchange_send_soon. Its context is the upstreams. */
void exchanges_send_unsent(void *context);
