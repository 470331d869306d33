/* One sending of a query to one server: the contract between those who ask and the transports. */
#pragma once

#include "dnsweir/upstream/query.h"

#include "dnsweir/util/alarm.h"

struct attempt {
    struct asker *asker; /* NULL once nobody waits for it */
    struct list sibling; /* among its asker's attempts */
    struct list at_server;
    struct transport *transport;
    struct alarm hedge;
    uint64_t sent_at; /* during a handshake, when that should end */
    enum edns_mode edns_mode;
    bool is_probe; /* no limit holds it up */
    bool is_hedge;
    bool needs_retry;
    bool after_truncation; /* a retry over TCP, whose failure says nothing of the server's UDP */
    bool after_damage; /* in a lesser EDNS mode, because the reply to a fuller one was damaged */
    bool was_damaged;  /* a damaged datagram has come, and an intact one is still awaited */
    uint8_t repeats;   /* of a client's query, from the same socket */

    /* The transport's own: */
    struct list link;
    void *carrier; /* the connection or socket; NULL while queued */
    bool may_have_arrived;
    uint16_t id;
};

enum attempt_failure {
    ATTEMPT_INTERRUPTED, /* through no fault of the server or the query: send it again */
    ATTEMPT_TIMED_OUT,   /* its silent connection had to make room */
    ATTEMPT_DAMAGED,     /* its reply was, and a lesser EDNS mode is left to try */
    ATTEMPT_DROPPED,     /* the server hung up on it */
    ATTEMPT_FAILED,      /* asking this server again would not help */
};

/* In `answered` and `failed`, the attempt has left its asker's list, and is freed afterwards. */
struct asker_handlers {
    void (*answered)(const struct attempt *attempt, const struct message *response);
    void (*failed)(const struct attempt *attempt, enum attempt_failure failure);
    /* Optional: the attempt goes on, but another should be made. It may not end any attempt. */
    void (*needs_retry)(const struct attempt *attempt);
    /* Optional: it has taken well beyond the server's round trip. It may not end any attempt.
     */
    void (*hedge)(struct attempt *attempt);
};

/* Embedded in an exchange or a probe. */
struct asker {
    const struct asker_handlers *handlers;
    struct query query;
    struct list attempts;
    bool is_probe;
    bool is_greedy;   /* only greedy clients wait for it */
    bool is_transfer; /* its response is the first message, with the others after it */
};

/* Queues an attempt, in the fullest EDNS mode up to `mode` that the query and the transport allow.
 * It stays in the asker's list until `answered` or `failed` runs, or it is abandoned, and the
 * caller never frees it. No handler runs before this returns. NULL without memory. */
struct attempt *attempt_start(struct asker *asker, struct transport *transport,
                              enum edns_mode mode);

/* Gives up all of the asker's attempts. No handler runs for them, so the asker may be freed. */
void asker_abandon_attempts(struct asker *asker);

/* Clears `is_greedy`, and moves the asker's queued attempts out of the greedy backlog. */
void asker_stop_giving_way(struct asker *asker);

/* The microseconds since `sent_at`, or 0 if that is yet to come. */
uint64_t attempt_wait(const struct attempt *attempt);

/* True if the query should be asked again in the next EDNS mode. */
bool attempt_was_rejected(const struct attempt *attempt, const struct message *response);

/* For transports: notes the answer in the server's round trip and health, hands `response` to the
 * asker if one still waits, and frees the attempt. */
void attempt_answered(struct attempt *attempt, const struct message *response);

/* For transports: tells the asker, if one still waits, and frees the attempt. While the server is
 * moving to another address, any failure counts as ATTEMPT_INTERRUPTED. */
void attempt_failed(struct attempt *attempt, enum attempt_failure failure);

/* True if a reply with the attempt's ID, which did not parse or did not match, may be the server's
 * way of choking on EDNS. `is_parsed` is what message_parse returned for `response`. */
bool attempt_is_damaged(const struct attempt *attempt, const struct message *response,
                        bool is_parsed);

/* For transports whose replies cannot be forged: counts such a reply, and fails the attempt. */
void attempt_malformed(struct attempt *attempt, const struct message *response, bool is_parsed);

/* For transports: frees the attempt without a call to its asker. */
void attempt_free(struct attempt *attempt);

/* Sets `needs_retry`, and tells the asker to send the query again. The attempt goes on, and may
 * still be answered. */
void attempt_retry(struct attempt *attempt);

/* Handles a `hedge` alarm: calls the asker's `hedge` once the attempt has waited for the server's
 * round-trip limit. A server that has been silent meanwhile may be probed. */
void attempt_on_alarm(struct alarm *alarm);

/* As query_matches, for the attempt's query. Always true for an abandoned attempt, whose question
 * is no longer known. */
bool attempt_matches(const struct attempt *attempt, const struct message *response);
