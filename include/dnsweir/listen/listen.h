/* The ways in. A listener belongs to one worker, and feeds that worker's resolver. */
#pragma once

#include "dnsweir/listen/admission.h"
#include "dnsweir/resolve/resolver.h"

struct listener {
    struct list link;
    /* Takes no new queries, but still replies. */
    void (*stop)(struct listener *listener);
    /* Optional. After `stop`: true while a client is still connected. */
    bool (*is_busy)(const struct listener *listener);
    /* Optional: the resolver has another policy now. */
    void (*follow_policy)(struct listener *listener);
    /* Only once no query of its own is waiting. */
    void (*destroy)(struct listener *listener);
};

struct turn_count {
    uint64_t turn; /* its time */
    uint32_t queries;
};

/* One worker's TCP clients, whichever listener they came by. */
struct connection_table {
    struct admission *admission;
    size_t place; /* the worker's, in `admission` */
    struct event summoned;
    struct list all;
    struct list spare;    /* idle or not reading; the quietest comes first */
    struct list holding;  /* with anything in their buffers; likewise */
    size_t buffered;      /* by those, in all */
    size_t unsent;        /* bytes of replies, the running turn's included */
    struct list deferred; /* with queries that wait for a later turn */
    struct turn_count taken;
    struct timer next_turn;
    struct list handshaking; /* over TLS, oldest first */
    size_t handshake_count;
};

/* False, with errno set, on failure. It must be destroyed either way, after its listeners. */
bool connection_table_init(struct connection_table *crowd, struct loop *loop,
                           struct admission *admission);
void connection_table_destroy(struct connection_table *crowd);

/* What one worker's listeners share. */
struct listener_context {
    struct resolver *resolver;
    struct connection_table connections;
    struct conntrack *conntrack;   /* where UDP is redirected */
    struct raw_sender *raw_sender; /* where UDP is taken without NAT */
};

/* A socket to listen on. */
struct endpoint {
    union address address;
    enum client_transport transport;
    bool shared; /* the other workers bind it too */
    /* The wildcard socket of `intercept.port`. It also stands in for the entries of `listen` on
     * that port, which would otherwise take part of the diverted traffic. */
    bool intercepts;
    const struct qrp_listen_config *qrp; /* for a UDP socket that speaks QRP */
};

enum { TCP_BACKLOG = 1024 };

/* Returns a bound, non-blocking socket, or -1 with errno set. */
int endpoint_open(const struct endpoint *endpoint, const struct policy *policy);

/* Has a socket tell by which interface each datagram or connection comes. */
bool endpoint_report_arrivals(const struct endpoint *endpoint, int fd);

/* False, after counting it, for what must get no answer: the WAN's queries to the intercept port.
 */
bool endpoint_serves(const struct endpoint *endpoint, struct resolver *resolver,
                     const struct origin *origin);

/* For a send_batch of replies, whose clients will ask again. The context is the resolver. */
void count_failed_reply(void *resolver, int error);

/* Each takes over `fd`, unless it returns NULL for want of memory. */
struct listener *udp_listener_new(struct listener_context *listener_context,
                                  const struct endpoint *endpoint, int fd);
struct listener *tcp_listener_new(struct listener_context *listener_context,
                                  const struct endpoint *endpoint, int fd);

/* Binds the netfilter queue `number`. NULL, with errno set, on failure. */
struct listener *queue_listener_new(struct listener_context *listener_context, uint16_t number);

/* Sends UDP replies in the name of the server that was asked. NULL, with errno set, on failure. */
struct raw_sender *raw_sender_new(struct resolver *resolver);
void raw_sender_free(struct raw_sender *raw_sender);
void raw_sender_send(struct raw_sender *raw_sender, const struct origin *origin,
                     const uint8_t *wire, size_t size);
