/* What every socket of the proxy has in common. */
#pragma once

#include "dnsweir/dns/address.h"

/* Non-blocking, and with `mark` on its packets unless that is 0. -1, with errno set, on failure. */
int socket_open(int family, int type, int protocol, uint32_t mark);

/* Closes `fd` and returns -1, with errno as it was. */
int socket_discard(int fd);

bool socket_set(int fd, int level, int option, int value);

/* Only a privileged process may pass the system's cap; any other gets what there is. */
void socket_size_buffers(int fd, int size);

/* Lets it use addresses that are not this host's. */
bool socket_make_transparent(int fd, int family);

/* False if a new socket to `peer` would now get another source address than `fd` has, or no route.
 */
bool socket_source_is_current(int fd, const union address *peer, uint32_t mark);

/* The largest IP packet that the kernel knows to reach `peer`; SIZE_MAX if it cannot tell. */
size_t socket_path_mtu(const union address *peer);

/* Has a socket tell by which interface, and for which address, each datagram or connection comes.
 * False, with errno set, on failure. */
bool socket_report_arrivals(int fd, int family);
