/* IP packets as a netfilter queue delivers them, and UDP's checksum. No I/O. */
#pragma once

#include "dnsweir/dns/address.h"

enum { UDP_CHECKSUM_AT = 6 };

/* It borrows the packet's bytes. */
struct ip_packet {
    union address source; /* with the ports, for UDP */
    union address destination;
    uint8_t protocol;
    const uint8_t *datagram; /* for UDP: header and payload */
    size_t datagram_size;
};

/* Parses an IP packet, past IPv4 options and IPv6 extension headers. `interface` becomes the scope
 * of link-local addresses. Returns false for a malformed packet, and for a fragment. */
bool ip_packet_parse(struct ip_packet *packet, const uint8_t *bytes, size_t size,
                     unsigned interface);

/* True if a parsed UDP packet's checksum is right, or is left out over IPv4. */
bool ip_packet_has_good_checksum(const struct ip_packet *packet);

/* Fills in the UDP header, with its checksum, at the start of `datagram`, whose payload is in
 * place. `size` includes the header. */
void udp_write_header(uint8_t *datagram, size_t size, const union address *source,
                      const union address *destination);
