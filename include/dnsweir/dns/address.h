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

/* Parses ADDR, ADDR:PORT, [ADDR] or [ADDR]:PORT; IPv6 may carry %interface. An IPv4-mapped
 * address becomes IPv4. Returns NULL, or what is wrong. */
const char *address_from_text(union address *address, const char *text, uint16_t default_port);

/* Each returns `text`: ADDR:PORT or [ADDR]:PORT, and the address alone. */
const char *address_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE]);
const char *address_host_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE]);

socklen_t address_size(const union address *address);
uint16_t address_port(const union address *address);
void address_set_port(union address *address, uint16_t port);
bool address_is_wildcard(const union address *address);
bool address_is_loopback(const union address *address);

/* Makes an address from the 4 or 16 bytes of its family. A link-local one is on `interface`. */
union address address_from_bytes(int family, const void *bytes, uint16_t port, unsigned interface);
const uint8_t *address_bytes(const union address *address);

static inline size_t address_byte_count(const union address *address)
{
    return address->any.sa_family == AF_INET ? sizeof(struct in_addr) : sizeof(struct in6_addr);
}

/* Compares family, address and scope, but not the port. */
bool address_same_host(const union address *a, const union address *b);

static inline bool address_equal(const union address *a, const union address *b)
{
    return address_same_host(a, b) && address_port(a) == address_port(b);
}

/* Parses ADDR or ADDR/BITS. Returns NULL, or what is wrong. */
const char *prefix_from_text(struct prefix *prefix, const char *text);

/* Returns `text`: ADDR/BITS. */
const char *prefix_to_text(const struct prefix *prefix, char text[ADDRESS_TEXT_SIZE]);

bool prefixes_contain(const struct prefix *prefixes, size_t count, const union address *address);
