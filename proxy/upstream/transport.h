/* The contract between an exchange and the transports that carry its attempts. */
#pragma once

#include "query.h"

#include "dnsweir/list.h"

/* One sending of a query to one server. Its transport owns it from `send` until it reports the
 * end, and frees it then. */
struct attempt {
    struct exchange *exchange; /* NULL once nobody waits for it */
    const struct query *query; /* goes with `exchange` */
    struct list sibling;       /* among the exchange's attempts */
    struct server *server;
    struct transport *transport;
    enum edns_mode edns_mode;
    bool overdue;
    bool after_truncation; /* a retry over TCP, whose failure says nothing of the server's UDP */

    /* The transport's own: */
    struct list link;
    void *carrier; /* the connection or socket; NULL while queued */
    uint16_t id;
};

/* No call to these reports back before it returns. */
struct transport {
    void (*send)(struct transport *transport, struct attempt *attempt);
    /* The attempt's `exchange` has just become NULL. */
    void (*abandon)(struct transport *transport, struct attempt *attempt);
    /* Every attempt has been abandoned before. */
    void (*destroy)(struct transport *transport);
};

enum attempt_failure {
    ATTEMPT_INTERRUPTED, /* through no fault of the server or the query: send it again */
    ATTEMPT_DROPPED,     /* the server hung up on it */
    ATTEMPT_FAILED,      /* asking this server again would not help */
};

/* Each of these three ends and frees the attempt. */
void attempt_answered(struct attempt *attempt, const struct message *response);
void attempt_failed(struct attempt *attempt, enum attempt_failure failure);
void attempt_free(struct attempt *attempt);

/* The attempt goes on, but another should be made. `may_have_arrived` is false if the server
 * cannot have seen it. */
void attempt_overdue(struct attempt *attempt, bool may_have_arrived);

/* NULL without memory. */
struct transport *tcp_transport_new(struct server *server);
struct transport *udp_transport_new(struct server *server);
