/* IP addresses, ports and prefixes, as values. No sockets. */
#pragma once

#include <arpa/inet.h>
#include <net/if.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

union address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct prefix {
    sa_family_t family;
    uint8_t bits;
    uint8_t bytes[16];
};

/* The sizes of IP's headers, without options and extensions, and of UDP's. */
enum { V4_HEADER_SIZE = 20, V6_HEADER_SIZE = 40, UDP_HEADER_SIZE = 8 };

enum { ADDRESS_TEXT_SIZE = INET6_ADDRSTRLEN + IF_NAMESIZE + sizeof "[%]:65535" };

/* Parses ADDR, ADDR:PORT, [ADDR] or [ADDR]:PORT; IPv6 may carry %interface. Without a port it takes
 * `default_port`. An IPv4-mapped address becomes IPv4. Returns NULL, or a constant that says what
 * is wrong. */
const char *address_from_text(union address *address, const char *text, uint16_t default_port);

/* Writes ADDR:PORT, or [ADDR]:PORT for IPv6, to `text`, and returns that. */
const char *address_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE]);

/* Writes the address without its port to `text`, and returns that. */
const char *address_host_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE]);

/* Returns the size of the socket address, as bind and connect take it. */
socklen_t address_size(const union address *address);

/* Returns the port, in host byte order. */
uint16_t address_port(const union address *address);

/* Sets the port, given in host byte order. The family must be set. */
void address_set_port(union address *address, uint16_t port);

/* True for 0.0.0.0 and ::. */
bool address_is_wildcard(const union address *address);

/* True for 127.0.0.0/8 and ::1. */
bool address_is_loopback(const union address *address);

/* Makes an address from the 4 or 16 bytes of its family. A link-local IPv6 one gets `interface` as
 * its scope. */
union address address_from_bytes(int family, const void *bytes, uint16_t port, unsigned interface);

/* Returns the IP address in network byte order. It points into `address`. */
const uint8_t *address_bytes(const union address *address);

/* Returns the size of address_bytes: 4 or 16. */
static inline size_t address_byte_count(const union address *address)
{
    return address->any.sa_family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
}

/* True if family, address and scope are equal, whatever the ports. */
bool address_same_host(const union address *a, const union address *b);

/* True if both host and port are equal. */
static inline bool address_equal(const union address *a, const union address *b)
{
    return address_same_host(a, b) && address_port(a) == address_port(b);
}

/* Parses ADDR or ADDR/BITS, with no bit set beyond the length. An IPv4-mapped prefix becomes IPv4.
 * Returns NULL, or a constant that says what is wrong. */
const char *prefix_from_text(struct prefix *prefix, const char *text);

/* Writes ADDR/BITS to `text`, and returns that. */
const char *prefix_to_text(const struct prefix *prefix, char text[ADDRESS_TEXT_SIZE]);

/* True if `address` lies in any of the prefixes. An IPv4-mapped one counts as IPv4. */
bool prefixes_contain(const struct prefix *prefixes, size_t count, const union address *address);
