/* Counts each client's open and failed queries, and keeps a ring of the latest askers. */
#include "flood_blame.h"

#include "flood_watch.h"

static void age(struct blame *blame, uint64_t now)
{
    uint64_t epoch = now / FLOOD_EPOCH;

    if (epoch != blame->epoch)
        client_counts_halve(&blame->failed, (unsigned)earlier(epoch - blame->epoch, 31));
    blame->epoch = epoch;
}

void blame_charge(struct blame *blame, struct flood_ticket *ticket, const union address *client)
{
    ticket->client = client_buckets_for(&blame->key, client);
    ticket->is_charged = true;
    client_count_add(&blame->open, ticket->client, 1);
}

void blame_settle(struct blame *blame, struct flood_ticket *ticket, bool has_failed, uint64_t now)
{
    ticket->is_charged = false;
    client_count_add(&blame->open, ticket->client, -1);
    if (has_failed) {
        age(blame, now);
        client_count_raise(&blame->failed, ticket->client);
    }
}

uint32_t blame_load(struct blame *blame, struct client_buckets client, uint64_t now)
{
    age(blame, now);
    return client_count(&blame->open, client) + client_count(&blame->failed, client);
}

void blame_suspect(struct blame *blame, const struct flood_ticket *ticket,
                   const union address *client)
{
    struct suspect *suspect = &blame->suspects[blame->next_suspect++ % SUSPECTS];

    suspect->client = *client;
    suspect->watch_count = ticket->watch_count;
    memcpy(suspect->watches, ticket->watches, sizeof suspect->watches);
}

void blame_top_clients(const struct blame *blame, uint16_t watch, struct top_clients *top)
{
    *top = (struct top_clients){0};
    for (size_t i = 0; i < SUSPECTS; i++) {
        const struct suspect *suspect = &blame->suspects[i];
        for (size_t depth = 0; depth < suspect->watch_count; depth++) {
            if (suspect->watches[depth] == watch)
                top_clients_add(top, &suspect->client, 1);
        }
    }
    top_clients_sort(top);
}
