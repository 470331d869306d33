/* The kernel's connection tracking, which remembers where a redirected packet was going. */
#pragma once

#include "dnsweir/net/channel.h"
#include "dnsweir/policy/match/intercept_config.h"

struct conntrack;

/* Opens a netlink socket for lookups, for one thread. It needs CAP_NET_ADMIN, as its lookups do.
 * Returns NULL with errno set on failure. */
struct conntrack *conntrack_open(void);

/* Closes and frees `conntrack`, which may be NULL. */
void conntrack_close(struct conntrack *conntrack);

/* Returns the destination that a UDP query had before NAT, or `origin->local_address` if the kernel
 * has no record. It never waits. */
union address conntrack_find_server(struct conntrack *conntrack, const struct origin *origin);

/* As conntrack_find_server, for the accepted TCP connection `fd`. It needs no capability. */
union address conntrack_find_tcp_server(int fd, const struct origin *origin);

/* Deletes the entries of UDP flows to port 53; and unless `now_in_force` is NULL, those of the TCP
 * flows that its rules would have redirected. NAT is chosen once per flow, so a device that keeps
 * its source port or connection would otherwise never meet changed rules. It needs CAP_NET_ADMIN,
 * and ignores failures. */
void conntrack_forget_dns_flows(const struct intercept_config *now_in_force);
