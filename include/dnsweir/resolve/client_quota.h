/* Keeps one client from taking all the room for waiting queries. One to a worker. */
#pragma once

#include "dnsweir/resolve/client_counts.h"

struct client_quota {
    size_t waiting; /* in all */
    struct client_key key;
    struct client_counts held;
};

/* Starts an empty quota with fresh hash keys. It needs no clean-up. */
void client_quota_init(struct client_quota *quota);

enum quota_result { QUOTA_DENIED, QUOTA_WITHIN, QUOTA_EXCEEDED };

/* Counts one more waiting query of `client`. QUOTA_DENIED counts nothing. QUOTA_EXCEEDED admits it,
 * but the client has many waiting and should give way to others. Unless it is denied,
 * client_quota_return must follow. */
enum quota_result client_quota_take(struct client_quota *quota, const union address *client);

/* Undoes one client_quota_take that admitted this client. */
void client_quota_return(struct client_quota *quota, const union address *client);
