/* Parses, prints and compares the socket addresses and prefixes of both families. */
#include "dnsweir/dns/address.h"

#include "dnsweir/util/decimal.h"

#include <stdio.h>
#include <string.h>

enum { V4_SIZE = 4, V6_SIZE = 16, V4_MAPPED_OFFSET = V6_SIZE - V4_SIZE };

static const char not_an_address[] = "not an IPv4 or IPv6 address";

static const char *scope_from_text(uint32_t *scope, const char *text)
{
    if (!decimal_from_text(text, UINT32_MAX, scope))
        *scope = if_nametoindex(text);
    return *scope == 0 ? "there is no such interface" : NULL;
}

static const char *host_from_text(union address *address, const char *text, size_t size)
{
    char host[ADDRESS_TEXT_SIZE];
    struct in6_addr v6;

    memset(address, 0, sizeof *address);
    if (size >= sizeof host)
        return not_an_address;
    memcpy(host, text, size);
    host[size] = '\0';
    if (inet_pton(AF_INET, host, &address->v4.sin_addr) == 1) {
        address->v4.sin_family = AF_INET;
        return NULL;
    }
    char *scope = strchr(host, '%');
    if (scope != NULL)
        *scope++ = '\0';
    if (inet_pton(AF_INET6, host, &v6) != 1)
        return not_an_address;
    if (IN6_IS_ADDR_V4MAPPED(&v6)) {
        address->v4.sin_family = AF_INET;
        memcpy(&address->v4.sin_addr, v6.s6_addr + V4_MAPPED_OFFSET, V4_SIZE);
        return scope != NULL ? "an IPv4 address takes no interface" : NULL;
    }
    address->v6.sin6_family = AF_INET6;
    address->v6.sin6_addr = v6;
    return scope != NULL ? scope_from_text(&address->v6.sin6_scope_id, scope) : NULL;
}

const char *address_from_text(union address *address, const char *text, uint16_t default_port)
{
    size_t host_size = strlen(text);
    const char *colon = strchr(text, ':');

    if (*text == '[') {
        const char *bracket = strchr(++text, ']');
        if (bracket == NULL)
            return "the closing bracket is missing";
        if (bracket[1] != '\0' && bracket[1] != ':')
            return "only :PORT may follow the closing bracket";
        host_size = (size_t)(bracket - text);
        colon = bracket[1] == ':' ? bracket + 1 : NULL;
    } else if (colon != NULL && strchr(colon + 1, ':') == NULL) {
        host_size = (size_t)(colon - text);
    } else {
        colon = NULL;
    }

    const char *wrong = host_from_text(address, text, host_size);
    if (wrong != NULL)
        return wrong;
    uint32_t port = default_port;
    if (colon != NULL && (!decimal_from_text(colon + 1, UINT16_MAX, &port) || port == 0))
        return "the port is not a number from 1 to 65535";
    address_set_port(address, (uint16_t)port);
    return NULL;
}

/* Returns the length written. */
static size_t write_host(const union address *address, char *text)
{
    if (address->any.sa_family == AF_INET) {
        inet_ntop(AF_INET, &address->v4.sin_addr, text, INET_ADDRSTRLEN);
        return strlen(text);
    }
    inet_ntop(AF_INET6, &address->v6.sin6_addr, text, INET6_ADDRSTRLEN);
    if (address->v6.sin6_scope_id != 0) {
        char *scope = text + strlen(text);
        *scope++ = '%';
        if (if_indextoname(address->v6.sin6_scope_id, scope) == NULL)
            snprintf(scope, IF_NAMESIZE, "%u", address->v6.sin6_scope_id);
    }
    return strlen(text);
}

const char *address_host_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE])
{
    write_host(address, text);
    return text;
}

const char *address_to_text(const union address *address, char text[ADDRESS_TEXT_SIZE])
{
    bool bracketed = address->any.sa_family != AF_INET;
    size_t used = 0;

    if (bracketed)
        text[used++] = '[';
    used += write_host(address, text + used);
    snprintf(text + used, ADDRESS_TEXT_SIZE - used, "%s:%u", bracketed ? "]" : "",
             address_port(address));
    return text;
}

socklen_t address_size(const union address *address)
{
    return address->any.sa_family == AF_INET ? sizeof address->v4 : sizeof address->v6;
}

uint16_t address_port(const union address *address)
{
    return ntohs(address->any.sa_family == AF_INET ? address->v4.sin_port : address->v6.sin6_port);
}

void address_set_port(union address *address, uint16_t port)
{
    if (address->any.sa_family == AF_INET)
        address->v4.sin_port = htons(port);
    else
        address->v6.sin6_port = htons(port);
}

union address address_from_bytes(int family, const void *bytes, uint16_t port, unsigned interface)
{
    union address address = {.v6.sin6_family = (sa_family_t)family};

    if (family == AF_INET) {
        memcpy(&address.v4.sin_addr, bytes, V4_SIZE);
    } else {
        memcpy(&address.v6.sin6_addr, bytes, V6_SIZE);
        if (IN6_IS_ADDR_LINKLOCAL(&address.v6.sin6_addr))
            address.v6.sin6_scope_id = interface;
    }
    address_set_port(&address, port);
    return address;
}

bool address_is_wildcard(const union address *address)
{
    if (address->any.sa_family == AF_INET)
        return address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
    return IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

bool address_is_loopback(const union address *address)
{
    if (address->any.sa_family == AF_INET)
        return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

bool address_same_host(const union address *a, const union address *b)
{
    if (a->any.sa_family != b->any.sa_family)
        return false;
    if (a->any.sa_family == AF_INET)
        return a->v4.sin_addr.s_addr == b->v4.sin_addr.s_addr;
    return a->v6.sin6_scope_id == b->v6.sin6_scope_id &&
           memcmp(a->v6.sin6_addr.s6_addr, b->v6.sin6_addr.s6_addr, V6_SIZE) == 0;
}

const uint8_t *address_bytes(const union address *address)
{
    return address->any.sa_family == AF_INET ? (const uint8_t *)&address->v4.sin_addr
                                             : address->v6.sin6_addr.s6_addr;
}

const char *prefix_from_text(struct prefix *prefix, const char *text)
{
    size_t host_size = strcspn(text, "/");
    union address address;

    if (strchr(text, '%') != NULL)
        return "a prefix takes no interface";
    const char *wrong = host_from_text(&address, text, host_size);
    if (wrong != NULL)
        return wrong;

    /* The length of an IPv4-mapped prefix counts from the start of the IPv6 address. */
    uint32_t width = address.any.sa_family == AF_INET ? 8 * V4_SIZE : 8 * V6_SIZE;
    uint32_t written_width = strchr(text, ':') != NULL ? 8 * V6_SIZE : 8 * V4_SIZE;
    uint32_t bits = written_width;
    if (text[host_size] == '/' && !decimal_from_text(text + host_size + 1, written_width, &bits))
        return "the length is not a number from 0 to 32 (IPv4) or 128 (IPv6)";
    if (bits < written_width - width)
        return "an IPv4-mapped prefix is at least 96 bits long";
    bits -= written_width - width;

    *prefix = (struct prefix){.family = address.any.sa_family, .bits = (uint8_t)bits};
    memcpy(prefix->bytes, address_bytes(&address), width / 8);
    for (uint32_t bit = bits; bit < width; bit++) {
        if ((prefix->bytes[bit / 8] & (0x80U >> bit % 8)) != 0)
            return "the address has bits set beyond the prefix length";
    }
    return NULL;
}

const char *prefix_to_text(const struct prefix *prefix, char text[ADDRESS_TEXT_SIZE])
{
    size_t used = strlen(inet_ntop(prefix->family, prefix->bytes, text, INET6_ADDRSTRLEN));

    snprintf(text + used, ADDRESS_TEXT_SIZE - used, "/%u", prefix->bits);
    return text;
}

static bool starts_with(const uint8_t *bytes, const struct prefix *prefix)
{
    size_t whole = prefix->bits / 8U;
    unsigned rest = prefix->bits % 8U;

    for (size_t i = 0; i < whole; i++) {
        if (bytes[i] != prefix->bytes[i])
            return false;
    }
    return rest == 0 || (bytes[whole] ^ prefix->bytes[whole]) >> (8 - rest) == 0;
}

bool prefixes_contain(const struct prefix *prefixes, size_t count, const union address *address)
{
    sa_family_t family = address->any.sa_family;
    const uint8_t *bytes = address_bytes(address);

    if (family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr)) {
        family = AF_INET;
        bytes += V4_MAPPED_OFFSET;
    }
    for (size_t i = 0; i < count; i++) {
        if (prefixes[i].family == family && starts_with(bytes, &prefixes[i]))
            return true;
    }
    return false;
}
