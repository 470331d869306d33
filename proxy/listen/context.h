/* What one worker's listeners share, and the check that each of them makes first. */
#pragma once

#include "connection_table.h"
#include "dnsweir/listen/listener.h"

struct listener_context {
    struct resolver *resolver;
    struct connection_table connections;
    struct conntrack *conntrack;   /* where UDP is redirected; else NULL */
    struct raw_sender *raw_sender; /* where UDP is taken without NAT; else NULL */
};

/* True if the endpoint may answer this origin. False, after counting it, for what must get no
 * answer, such as the WAN's queries to the intercept port. */
bool endpoint_serves(const struct endpoint *endpoint, struct resolver *resolver,
                     const struct origin *origin);

/* The error handler for a send_batch of replies, with the resolver as its context. It only counts,
 * since the clients will ask again. */
void count_failed_reply(void *resolver, int error);
