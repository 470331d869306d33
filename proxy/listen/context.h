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

/* False, after counting it, for what must get no answer: the WAN's queries to the intercept port.
 */
bool endpoint_serves(const struct endpoint *endpoint, struct resolver *resolver,
                     const struct origin *origin);

/* For a send_batch of replies, whose clients will ask again. The context is the resolver. */
void count_failed_reply(void *resolver, int error);
