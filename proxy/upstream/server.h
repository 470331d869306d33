/* What one worker knows about one upstream server: its health and its quirks. */
#pragma once

#include "transport.h"
#include "upstreams.h"

/* A set of a group's servers, by index. */
typedef uint32_t server_set;

struct server {
    struct upstreams *upstreams;
    const struct server_config *config;
    server_set bit;
    struct transport *tcp;
    struct transport *udp;

    bool down;
    uint64_t backoff;
    uint64_t retry_at;          /* while down: when to test it again */
    uint64_t unreachable_until; /* it is not even tried before then */

    enum edns_mode edns_mode;
    uint64_t edns_mode_until;
    bool takes_full_edns; /* it has answered such a query */
    bool takes_edns;      /* it has answered with OPT, so one rejection is about one name */
    uint64_t udp_fallback_until;
};

enum server_fault {
    SERVER_SILENT,      /* it may only be slow */
    SERVER_UNREACHABLE, /* the network said so */
};

bool server_init(struct server *server, struct upstreams *upstreams,
                 const struct server_config *config, size_t index);
void server_destroy(struct server *server);

void server_answered(struct server *server);
void server_failed(struct server *server, enum server_fault fault, const char *reason);

/* True, after logging it, if `error` is this machine running short and no fault of the server. */
bool server_is_blameless(const struct server *server, int error);

/* Moves a server that takes no TCP to UDP for a while. False if its policy forbids that. */
bool server_fall_back_to_udp(struct server *server);
struct transport *server_transport(struct server *server);

enum edns_mode server_edns_mode(struct server *server);
void server_remember_edns_mode(struct server *server, enum edns_mode mode);

/* The first healthy server outside `excluded`; failing that, the one most worth a try, or NULL. */
struct server *group_choose(const struct group *group, server_set excluded, uint64_t now);

/* A server that is down, preferred to `chosen`, and due for a test; or NULL. */
struct server *group_take_trial(const struct group *group, const struct server *chosen,
                                uint64_t now);
