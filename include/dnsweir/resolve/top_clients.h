/* The few clients that do something most often, in constant space (the Space-Saving algorithm). */
#pragma once

#include "dnsweir/dns/address.h"

enum { TOP_CLIENTS = 16 };

struct top_client {
    union address address;
    uint64_t count;
    uint64_t inherited; /* from those that it displaced; it decides only who goes next */
};

/* It starts as zeros. */
struct top_clients {
    size_t count;
    struct top_client clients[TOP_CLIENTS];
};

/* Adds `count` to the client. If the table is full, a new client displaces the least busy one, so a
 * count may be too low but never too high. */
void top_clients_add(struct top_clients *top, const union address *client, uint64_t count);

/* Sorts `clients` by their counts, the highest first. */
void top_clients_sort(struct top_clients *top);
