/* What every socket of the proxy has in common. */
#pragma once

#include "dnsweir/dns/address.h"

/* Opens a non-blocking, close-on-exec socket, with `mark` on its packets unless that is 0. Returns
 * -1 with errno set on failure. */
int socket_open(int family, int type, int protocol, uint32_t mark);

/* Closes `fd` and returns -1, with errno as it was. */
int socket_discard(int fd);

/* Sets a socket option that is an int. Returns false with errno set on failure. */
bool socket_set(int fd, int level, int option, int value);

/* Asks for send and receive buffers of `size` bytes each. Without CAP_NET_ADMIN, the system's cap
 * applies. */
void socket_size_buffers(int fd, int size);

/* Lets the socket use addresses that are not this host's. Returns false with errno set on failure,
 * as without the capability. */
bool socket_make_transparent(int fd, int family);

/* Checks the source address of the connected socket `fd` against today's routes. Returns false if a
 * new socket to `peer` would get another one, or has no route; true also if no socket can be had
 * for the check. */
bool socket_source_is_current(int fd, const union address *peer, uint32_t mark);

/* Returns the size of the largest IP packet that the kernel knows to reach `peer`, or SIZE_MAX if
 * it cannot tell. */
size_t socket_path_mtu(const union address *peer);

/* Has a socket tell by which interface, and for which address, each datagram or connection comes.
 * False, with errno set, on failure. */
bool socket_report_arrivals(int fd, int family);
