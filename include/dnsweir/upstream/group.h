/* The servers that stand in for each other, and the choice among them. */
#pragma once

#include "dnsweir/upstream/upstream.h"

/* It keeps nothing of the policy that it was made from. */
struct group {
    struct list link;
    struct upstreams *upstreams;
    size_t users;
    struct server_config original; /* the options of its entry `original`, if it has one */
    server_set discovering;
    bool by_latency;
    unsigned choices; /* since another server than the fastest was last measured */
    uint64_t measured_at;
    size_t count;
    struct server *servers[]; /* NULL in the place of `original` */
};

/* The servers that one query may go to. */
struct candidates {
    struct group *group;
    struct server *original; /* in the place of the group's entry; may be NULL */
    server_set avoided;
};

/* It starts with one user. NULL without memory. */
struct group *group_new(struct upstreams *upstreams, const struct group_config *config);

/* Takes NULL too. What is no longer used goes at the end of the turn, by groups_collect. */
void group_release(struct group *group);
void groups_collect(void *upstreams);

/* False if there is no room for another original server and nothing else to ask. Otherwise the
 * candidates stay valid until candidates_release. */
bool candidates_acquire(struct candidates *candidates, struct upstreams *upstreams,
                        const struct route *route);
void candidates_release(const struct candidates *candidates);

/* The set that holds just this candidate. */
server_set candidates_bit(const struct candidates *candidates, const struct server *server);

/* The best server outside `excluded` that is not down, or NULL. */
struct server *candidates_choose_live(const struct candidates *candidates, server_set excluded);

/* The same; failing that, the one most worth a try, or NULL. */
struct server *candidates_choose(const struct candidates *candidates, server_set excluded);

/* After a change of its health: queries stop waiting for a server that is down or in doubt, if
 * another may answer them. */
void group_move_queries(struct server *changed);
