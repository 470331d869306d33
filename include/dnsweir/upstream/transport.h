/* One way to reach one server. Attempts wait in its backlog until it has room to carry them. */
#pragma once

#include "dnsweir/upstream/attempt.h"

#include "dnsweir/util/loop.h"

struct transport_methods {
    /* Carries as much of the backlog as there is room for. A probe comes first. */
    void (*take_backlog)(struct transport *transport);
    /* The `asker` of an attempt that it carries has just become NULL. */
    void (*abandon)(struct attempt *attempt);
    /* Optional: sends an overdue attempt once more, so that no second one is needed. */
    void (*repeat)(struct attempt *attempt);
    /* Gives up the sockets that no longer fit the server's address or this host's routes. */
    void (*follow_path)(struct transport *transport);
    /* Every attempt has been abandoned before. */
    void (*destroy)(struct transport *transport);
};

struct transport {
    const struct transport_methods *methods;
    struct server *server;
    enum edns_mode fullest_edns_mode;
    struct list backlog;
    struct list greedy_backlog; /* its second part */
    struct task take_backlog;
};

void transport_init(struct transport *transport, const struct transport_methods *methods,
                    struct server *server, enum edns_mode fullest_edns_mode);

void transport_free(struct transport *transport);
void transport_follow_path(struct transport *transport);
void transport_fail_backlog(struct transport *transport);

/* There may be room again. */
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

/* NULL without memory. */
struct transport *tcp_transport_new(struct server *server);
struct transport *udp_transport_new(struct server *server);
struct transport *qrp_transport_new(struct server *server);
