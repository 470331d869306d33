/* The netlink socket of one netfilter queue. */
#pragma once

#include "dnsweir/dns/dns.h"
#include "dnsweir/policy/match/intercept_config.h"

/* The largest query with room for IP's options, and the same in netlink's wrapping. */
enum { QUEUE_PACKET_MAX = DNS_UDP_MAX + 512, QUEUE_MESSAGE_MAX = QUEUE_PACKET_MAX + 512 };

/* Binds the queue `number`, which is held until the socket is closed. Returns that non-blocking
 * socket, or -1 with errno set: EPERM or EBUSY if another program holds the queue. */
int queue_socket_open(const struct intercept_config *config, uint16_t number);
