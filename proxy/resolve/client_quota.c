/* Counts waiting queries in buckets by address, and tightens each bucket's limit under load. */
#include "dnsweir/resolve/client_quota.h"

#include <sodium.h>
#include <string.h>

/* Merged queries count one each, so the table of exchanges does not bound this. */
enum { WAITING_MAX = 32768 };

/* One address may be a whole network, so it can have half the table of exchanges while there is
 * room. The rest is kept for clients that hold little. */
enum { WAITING_UNDER_LOAD = 8192, QUOTA_UNDER_LOAD = 128 };

void client_quota_init(struct client_quota *quota)
{
    *quota = (struct client_quota){0};
    randombytes_buf(quota->keys, sizeof quota->keys);
}

/* Multiply-shift under random keys: no client can aim at another's bucket. */
static uint16_t *held_by(struct client_quota *quota, const union address *client)
{
    uint32_t words[4] = {0};
    uint64_t sum = 0;

    if (client->any.sa_family == AF_INET)
        words[0] = client->v4.sin_addr.s_addr;
    else
        memcpy(words, &client->v6.sin6_addr, sizeof words);
    for (size_t i = 0; i < 4; i++)
        sum += quota->keys[i] * words[i];
    return &quota->held[sum / (UINT64_MAX / QUOTA_BUCKETS + 1)];
}

enum quota_result client_quota_take(struct client_quota *quota, const union address *client)
{
    uint16_t *held = held_by(quota, client);

    if (quota->waiting == WAITING_MAX ||
        (quota->waiting >= WAITING_UNDER_LOAD && *held >= QUOTA_UNDER_LOAD))
        return QUOTA_DENIED;
    quota->waiting++;
    return ++*held > QUOTA_UNDER_LOAD ? QUOTA_EXCEEDED : QUOTA_WITHIN;
}

void client_quota_return(struct client_quota *quota, const union address *client)
{
    quota->waiting--;
    --*held_by(quota, client);
}
