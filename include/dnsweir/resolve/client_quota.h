/* Keeps one client from taking all the room for waiting queries. One to a worker. */
#pragma once

#include "dnsweir/dns/address.h"

/* Clients whose addresses hash alike have one share between them. */
enum { QUOTA_BUCKETS = 1024 };

struct client_quota {
    size_t waiting; /* in all */
    uint64_t keys[4];
    uint16_t held[QUOTA_BUCKETS];
};

void client_quota_init(struct client_quota *quota);

enum quota_result { QUOTA_DENIED, QUOTA_WITHIN, QUOTA_EXCEEDED };

/* Unless it is denied, the share must be returned. */
enum quota_result client_quota_take(struct client_quota *quota, const union address *client);
void client_quota_return(struct client_quota *quota, const union address *client);
