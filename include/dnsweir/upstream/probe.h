/* A query of the proxy's own, for `. NS`, which every resolver has at hand. Only probes decide that
 * a server is silent or has a quirk: a client's query may be slow or odd through its name alone. */
#pragma once

#include "dnsweir/upstream/attempt.h"

#include "dnsweir/util/loop.h"

struct probe {
    struct asker asker;
    struct timer timer; /* the next probe's start, or the end of a running one's retry timeout */
    struct timer doubt; /* when a running one puts the server in doubt */
    uint64_t backoff;
    uint64_t not_before;
    uint64_t edns_not_before;
    unsigned retests;   /* since the server went down */
    bool gives_answers; /* and not just errors */
    bool root_was_answered;
    bool root_is_ignored; /* so `id.server` is asked instead */

    bool running;
    uint64_t started_at;
    bool heard; /* the server has answered something over the same transport since the start */
    bool asks_root;
    unsigned sendings;
    uint64_t sent_at;    /* the latest of them */
    const char *fault;   /* why it has stepped down from a fuller EDNS mode */
    bool lost;           /* in a fuller EDNS mode */
    bool confirming;     /* and so is trying that mode a second time */
    enum edns_mode mode; /* of the latest attempt */
};

/* Sets up the probe of a new server, whose fields start as zeros. Nothing is sent yet. */
void probe_init(struct server *server);

/* Abandons a running probe, and cancels its timers. */
void probe_destroy(struct server *server);

/* The query that this server is expected to answer at once. Its bytes are static. */
struct query probe_query(const struct server *server);

/* Schedules a probe, unless one is running or scheduled. For a server that has left a query
 * unanswered. */
void probe_liveness(struct server *server);

/* As probe_liveness, but at most every 10 s. For a server that has answered a query only in a
 * lesser EDNS mode. */
void probe_edns(struct server *server);

/* Resets the back-off after the server has gone down or come up. One that is down is then probed
 * until it answers, unless it is an original server. */
void probe_follow_health(struct server *server);

/* Schedules the next probe of a server that is down, after the back-off, unless one is running or
 * scheduled. An original server is retested only by this, when a query would have gone to it. */
void probe_keep_testing(struct server *server);
