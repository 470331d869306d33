/* A query of the proxy's own, for `. NS`, which every resolver has at hand. Only probes decide that
 * a server is silent or has a quirk: a client's query may be slow or odd through its name alone. */
#pragma once

#include "dnsweir/upstream/attempt.h"

#include "dnsweir/util/loop.h"

struct probe {
    struct asker asker;
    struct timer timer; /* the next probe's start, or the end of a running one's retry timeout */
    struct timer doubt; /* when a running one is late */
    uint64_t backoff;
    uint64_t not_before;
    uint64_t edns_not_before;
    unsigned retests;   /* since the server went down */
    bool gives_answers; /* and not just errors */
    bool root_was_answered;
    bool root_is_ignored; /* so `id.server` is asked instead */

    bool running;
    bool heard; /* the server has answered something over the same transport since the start */
    bool asks_root;
    unsigned sendings;
    bool lost;           /* in a fuller EDNS mode */
    bool confirming;     /* and so is trying that mode a second time */
    enum edns_mode mode; /* of the latest attempt */
};

void probe_init(struct server *server);
void probe_destroy(struct server *server);

/* What this server is sure to answer at once. */
struct query probe_query(const struct server *server);

/* The server has left a query unanswered. */
void probe_liveness(struct server *server);

/* The server has answered a query only in a lesser EDNS mode. */
void probe_edns(struct server *server);

/* The server has gone down, and is probed until it answers; or it has come up. */
void probe_follow_health(struct server *server);

/* A query would have gone to the server if it were not down. Only this probes an original one. */
void probe_keep_testing(struct server *server);
