/* Notices zones that are flooded with random names. While such a zone suffers, it limits the
 * queries in flight of the clients that cause the load. One guard to a worker. */
#pragma once

#include "dnsweir/dns/message.h"
#include "dnsweir/resolve/client_counts.h"
#include "dnsweir/util/loop.h"

enum { FLOOD_DEPTHS = 4 };

/* Which suffixes of a name are watched: the one with `labels` labels, and every `step`th below. */
struct flood_depths {
    uint8_t labels;
    uint8_t step;
};

/* Embedded in a query that is to go upstream. */
struct flood_ticket {
    struct list link;
    struct flood *awaited; /* while it waits its turn */
    uint64_t sent_at;
    uint16_t watches[FLOOD_DEPTHS];
    struct client_buckets client;
    struct flood_depths depths;
    uint8_t watch_count;
    bool is_charged : 1; /* to `client` */
    bool is_spared : 1;  /* a bystander's, which takes none of a limited zone's slots */
};

struct flood_query {
    const struct name *name;
    uint64_t scope; /* stands for its upstream: one zone at two upstreams is two */
    const union address *client;
    bool is_sensitive; /* the log may show only its top-level domain */
};

enum flood_admission { FLOOD_GO, FLOOD_WAIT, FLOOD_FULL };

/* How a query ended without a response: in a way that says nothing of its zone, or by timeout. */
enum flood_outcome { OUTCOME_NONE, OUTCOME_BAD };

struct flood_guard;

/* Makes a guard that is off until flood_guard_limit. It calls `proceed` to end a ticket's wait:
 * from the loop, or with `may_ask` false from flood_guard_close. NULL without memory. */
struct flood_guard *flood_guard_new(struct loop *loop,
                                    void (*proceed)(struct flood_ticket *, bool may_ask));

/* Sets how many queries a suffering zone may have in flight. 0 turns the guard off, and lets those
 * that wait go on. */
void flood_guard_limit(struct flood_guard *guard, uint32_t max_in_flight);

/* Turns the guard off, and calls `proceed` for each waiting ticket before it returns. Tickets may
 * still be returned after it. */
void flood_guard_close(struct flood_guard *guard);

/* Frees a guard that is closed or was never used, once its tickets are returned. Does nothing for
 * NULL. */
void flood_guard_free(struct flood_guard *guard);

/* Decides whether a query may go upstream: now (FLOOD_GO), when `proceed` is called (FLOOD_WAIT),
 * or not at all (FLOOD_FULL). The ticket starts as zeros, and must stay where it is until
 * flood_return. `query` is not kept. */
enum flood_admission flood_admit(struct flood_guard *guard, struct flood_ticket *ticket,
                                 const struct flood_query *query);

/* Ends the ticket's wait or its time in flight, and counts `outcome` for its zones. It is harmless
 * for a ticket that was returned before or never admitted. */
void flood_return(struct flood_guard *guard, struct flood_ticket *ticket,
                  enum flood_outcome outcome);

/* As flood_return, for a query that got `response`. */
void flood_answered(struct flood_guard *guard, struct flood_ticket *ticket,
                    const struct message *response);
