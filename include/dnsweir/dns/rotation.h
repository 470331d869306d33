/* Lets the addresses of an answer take turns at coming first, since most clients try only that one.
 */
#pragma once

#include "dnsweir/dns/wire.h"

/* `wire` is a message of the proxy's own writing, without OPT, and its records start at
 * `records_at`. Moves the first `turn` of its A or AAAA records, counted round, behind the others.
 * Any other message stays as it is. */
void rotate_addresses(uint8_t *wire, size_t records_at, unsigned turn);
