/* The kernel's connection tracking, which remembers where a redirected packet was going. */
#pragma once

#include "dnsweir/net/channel.h"
#include "dnsweir/policy/match/intercept_config.h"

struct conntrack;

/* NULL, with errno set, if the kernel does not answer. All of these need CAP_NET_ADMIN. */
struct conntrack *conntrack_open(void);
void conntrack_close(struct conntrack *conntrack);

/* The destination of a UDP query before NAT; `origin->local_address` if the kernel has no record.
 */
union address conntrack_find_server(struct conntrack *conntrack, const struct origin *origin);

/* The same for an accepted TCP connection. It needs no capability. */
union address conntrack_find_tcp_server(int fd, const struct origin *origin);

/* NAT is chosen once per flow, so a device that keeps its source port or connection would never
 * meet changed rules. This forgets the UDP flows to port 53; and with `now_in_force`, the TCP ones
 * that those rules would have redirected. */
void conntrack_forget_dns_flows(const struct intercept_config *now_in_force);
