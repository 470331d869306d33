/* One way to reach one server. Attempts wait in its backlog until it has room to carry them. */
#pragma once

#include "dnsweir/upstream/attempt.h"

#include "dnsweir/util/loop.h"

/* What is done when a query that a transport carries goes unanswered. */
enum loss_recovery {
    RECOVERS_BY_PING,   /* it tests the connection, and the query may be sent on another */
    RECOVERS_BY_REPEAT, /* `repeat` sends the same attempt once more */
    RECOVERS_ALONE,     /* it repeats what was lost by itself */
};

/* How the rest of the code uses a transport. Give every field, in order and without designators, so
 * that the compiler reports one that is missing. */
struct transport_methods {
    enum loss_recovery recovery;
    /* An attempt may ask for a zone transfer, and gets it whole. Otherwise a transfer has a stream
     * of its own to the server. */
    bool carries_transfers;

    /* Carries as much of the backlog as there is room for, by transport_next. It must end each
     * attempt that it takes: with attempt_answered, attempt_failed or attempt_free. */
    void (*take_backlog)(struct transport *transport);

    /* The `asker` of an attempt that it carries has just become NULL. */
    void (*abandon)(struct attempt *attempt);

    /* NULL unless RECOVERS_BY_REPEAT: sends an attempt that it carries once more. */
    void (*repeat)(struct attempt *attempt);

    /* Gives up the sockets that no longer fit the server's address or this host's routes. */
    void (*follow_path)(struct transport *transport);

    /* NULL if it has none: the connections that it holds for clients' queries. */
    size_t (*count_connections)(const struct transport *transport);

    /* Frees it. Every attempt has been abandoned before. */
    void (*destroy)(struct transport *transport);
};

struct transport {
    const struct transport_methods *methods;
    const struct protocol *protocol;
    struct server *server;
    enum edns_mode fullest_edns_mode;
    struct list backlog;
    struct list greedy_backlog; /* its second part */
    struct task take_backlog;
};

/* Sets up the common part of a transport, for its constructor. `methods` and `server` must outlive
 * it. */
void transport_init(struct transport *transport, const struct transport_methods *methods,
                    struct server *server, enum protocol_id protocol);

/* Closes the transport's sockets and frees it. Every attempt must have been abandoned. */
void transport_free(struct transport *transport);

/* Has it give up the sockets that no longer fit the server's address or this host's routes, and
 * wakes it. */
void transport_follow_path(struct transport *transport);

/* Fails the attempts that it does not carry yet. */
void transport_fail_backlog(struct transport *transport);

/* Schedules `take_backlog` for the end of the turn, if any attempt waits. Call it whenever there
 * may be room again. */
void transport_wake(struct transport *transport);

/* The first attempt of the backlog, left in it, or NULL. */
static inline struct attempt *transport_next(const struct transport *transport)
{
    const struct list *part =
        list_is_empty(&transport->backlog) ? &transport->greedy_backlog : &transport->backlog;

    return list_is_empty(part) ? NULL : CONTAINER_OF(part->next, struct attempt, link);
}

/* How much of a limit on queries in flight a queued attempt may fill. An eighth is kept from
 * greedy clients, whose slow names would otherwise hold it all until they time out. */
static inline size_t transport_room_for(const struct attempt *attempt, size_t limit)
{
    return attempt->asker->is_greedy ? limit - limit / 8 : limit;
}
