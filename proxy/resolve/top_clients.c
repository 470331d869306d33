/* A linear table in which a new client displaces the lightest, and inherits its weight. */
#include "dnsweir/resolve/top_clients.h"

#include <stdlib.h>

static uint64_t weight_of(const struct top_client *client)
{
    return client->count + client->inherited;
}

void top_clients_add(struct top_clients *top, const union address *client, uint64_t count)
{
    struct top_client *lightest = top->clients;

    for (struct top_client *other = top->clients; other < top->clients + top->count; other++) {
        if (address_same_host(&other->address, client)) {
            other->count += count;
            return;
        }
        if (weight_of(other) < weight_of(lightest))
            lightest = other;
    }
    if (top->count < TOP_CLIENTS)
        top->clients[top->count++] = (struct top_client){*client, count, 0};
    else
        *lightest = (struct top_client){*client, count, weight_of(lightest)};
}

static int busier_first(const void *left, const void *right)
{
    const struct top_client *a = left;
    const struct top_client *b = right;
    return (a->count < b->count) - (a->count > b->count);
}

void top_clients_sort(struct top_clients *top)
{
    qsort(top->clients, top->count, sizeof *top->clients, busier_first);
}
