/* Where a packet or connection came in, as the kernel's control messages tell. */
#pragma once

#include "dnsweir/net/channel.h"

#include <stdalign.h>

struct arrival_control {
    alignas(struct cmsghdr) uint8_t
        bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(struct sockaddr_in6))];
};

/* Each corrects `local_address` and sets `interface`, as far as the socket was made to report them.
 */
void arrival_of_datagram(struct origin *origin, struct msghdr *header);
void arrival_of_connection(struct origin *origin, int fd);
