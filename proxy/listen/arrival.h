/* Where a packet or connection came in, as the kernel's control messages tell. */
#pragma once

#include "dnsweir/net/channel.h"

#include <stdalign.h>

struct arrival_control {
    alignas(struct cmsghdr) uint8_t
        bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(struct sockaddr_in6))];
};

/* Sets the origin's `interface` and corrects its `local_address` from the control messages in
 * `header`, as far as there are any. `local_address` starts as the socket's own. */
void arrival_of_datagram(struct origin *origin, struct msghdr *header);

/* Sets the origin's `interface` and `local_address` from the accepted socket `fd`. Its `client`
 * must be set, and `local_address` starts as the listening socket's. */
void arrival_of_connection(struct origin *origin, int fd);
