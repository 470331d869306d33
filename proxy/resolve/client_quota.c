/* Counts waiting queries by address, and lets no client have more than the room that is left. */
#include "dnsweir/resolve/client_quota.h"

#include <sodium.h>

/* Merged queries count one each, so the table of exchanges does not bound this. */
enum { WAITING_MAX = 32768 };

/* One address may be a whole network, so alone it can have half the table of exchanges. As the
 * table fills, those that hold most are denied first, and those that hold little never. */
enum { ROOM = 16384, MODEST = 128 };

void client_quota_init(struct client_quota *quota)
{
    *quota = (struct client_quota){0};
    randombytes_buf(&quota->key, sizeof quota->key);
}

enum quota_result client_quota_take(struct client_quota *quota, const union address *client)
{
    struct client_buckets buckets = client_buckets_for(&quota->key, client);
    uint32_t held = client_count(&quota->held, buckets);

    if (quota->waiting == WAITING_MAX || (held >= MODEST && quota->waiting + held >= ROOM))
        return QUOTA_DENIED;
    quota->waiting++;
    client_count_add(&quota->held, buckets, 1);
    return held >= MODEST ? QUOTA_EXCEEDED : QUOTA_WITHIN;
}

void client_quota_return(struct client_quota *quota, const union address *client)
{
    quota->waiting--;
    client_count_add(&quota->held, client_buckets_for(&quota->key, client), -1);
}
