/* Which clients cause the load on zones that are in trouble. */
#pragma once

#include "dnsweir/resolve/flood.h"
#include "dnsweir/resolve/top_clients.h"

enum { SUSPECTS = 256 };

/* A recent query for such a zone. */
struct suspect {
    union address client;
    uint16_t watches[FLOOD_DEPTHS];
    uint8_t watch_count;
};

/* It starts as zeros, with a random key. */
struct blame {
    struct client_key key;
    struct client_counts open;
    struct client_counts failed; /* halved in each epoch */
    uint64_t epoch;
    size_t next_suspect;
    struct suspect suspects[SUSPECTS];
};

/* Charges the ticket to the client, until blame_settle. */
void blame_charge(struct blame *blame, struct flood_ticket *ticket, const union address *client);

/* Ends a ticket's charge. One that has failed goes on counting for a while. */
void blame_settle(struct blame *blame, struct flood_ticket *ticket, bool has_failed, uint64_t now);

/* Returns the number of a client's charged queries that are open or have lately failed. */
uint32_t blame_load(struct blame *blame, struct client_buckets client, uint64_t now);

/* Remembers that the client has asked in the ticket's zones. */
void blame_suspect(struct blame *blame, const struct flood_ticket *ticket,
                   const union address *client);

/* Sets `top` to those that have lately asked most in a watch's zone, the busiest first. */
void blame_top_clients(const struct blame *blame, uint16_t watch, struct top_clients *top);
