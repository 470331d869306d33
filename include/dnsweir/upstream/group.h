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

/* Makes a group with one user, the caller. It shares each server that another group has with the
 * same options. NULL without memory. */
struct group *group_new(struct upstreams *upstreams, const struct group_config *config);

/* Gives up one use of the group. After the last, groups_collect frees it at the end of the turn.
 * Does nothing for NULL. */
void group_release(struct group *group);

/* Frees the groups that have no user, and the servers that only they listed. It is the `collect`
 * task of the struct upstreams that it is given. */
void groups_collect(void *upstreams);

/* Sets `candidates` to the servers of `route`, which stay valid until candidates_release, also
 * across a reload. False, with nothing to release, if the upstreams are closing, all servers are
 * avoided, or the only one is an original server for which there is no room. */
bool candidates_acquire(struct candidates *candidates, struct upstreams *upstreams,
                        const struct route *route);

/* Gives up the group and the original server that candidates_acquire took. */
void candidates_release(const struct candidates *candidates);

/* The set that holds just `server`, which is empty if that is no candidate. */
server_set candidates_bit(const struct candidates *candidates, const struct server *server);

/* The best server outside `excluded` that is not down, or NULL. Those that it passes over for being
 * down get a probe scheduled. */
struct server *candidates_choose_live(const struct candidates *candidates, server_set excluded);

/* As candidates_choose_live, but failing that the servers that are down take turns. NULL if each is
 * excluded, avoided, or was unreachable a moment ago. */
struct server *candidates_choose(const struct candidates *candidates, server_set excluded);

/* After a change of its health: queries stop waiting for a server that is down or in doubt, if
 * another may answer them. */
void group_move_queries(struct server *changed);
