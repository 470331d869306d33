/* The table of protocols that carry DNS, toward clients and toward upstreams. Code asks a protocol
 * for a property, never for its name.
 *
 * Each layer expands PROTOCOLS into a table of its own functions, so a new row does not build until
 * all of these exist (docs/extending.md):
 *
 *   load_NAME_server, load_NAME_listener   policy/protocols.h
 *   NAME_transport_new                     proxy/upstream/transport/constructors.h
 *   NAME_listener_new                      proxy/listen/constructors.h
 */
#pragma once

#include "dnsweir/dns/dns.h"
#include "dnsweir/util/counted.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/socket.h>

/* struct protocol explains the columns. */
/* clang-format off */
#define PROTOCOLS(ROW)                                                                         \
    /*  ID   name port          socket       TLS    pads   keepalive spoofable truncates intercepted */ \
    ROW(UDP, udp, DNS_PORT,     SOCK_DGRAM,  false, false, false,    true,     true,     true)  \
    ROW(TCP, tcp, DNS_PORT,     SOCK_STREAM, false, false, true,     false,    false,    true)  \
    ROW(QRP, qrp, DNS_PORT,     SOCK_DGRAM,  false, false, false,    false,    false,    false) \
    ROW(TLS, tls, DNS_TLS_PORT, SOCK_STREAM, true,  true,  true,     false,    false,    false)
/* clang-format on */

#define PROTOCOL_AS_ID(ID, ...) PROTOCOL_##ID,
enum protocol_id { PROTOCOLS(PROTOCOL_AS_ID) PROTOCOL_COUNT };

struct protocol {
    const char *name; /* the scheme of its URLs, and its word in rules and in the log */
    enum protocol_id id;
    int socket_type;        /* SOCK_DGRAM or SOCK_STREAM */
    uint16_t port;          /* where a URL names none */
    bool uses_tls;          /* and so is always encrypted */
    bool pads;              /* its messages, as RFC 8467 asks */
    bool carries_keepalive; /* the EDNS option of RFC 7828 */
    bool can_be_spoofed;    /* nothing proves that a query came from its source address */
    bool truncates;         /* a reply must fit the client's buffer, or else TC sends it to TCP */
    bool is_intercepted;    /* it is what devices speak on port 53 */
};

/* By protocol_id. A protocol is known by its address here, so pointers can be compared. */
extern const struct protocol protocols[PROTOCOL_COUNT];

/* Returns the protocol whose name is the `size` bytes at `text`, in any case; or NULL. */
const struct protocol *protocol_named(const char *text, size_t size);

/* The settings of a server or a listener that only its own protocol knows. The protocol embeds this
 * in a structure of its own. */
struct protocol_options {
    struct counted counted;
    uint64_t identity; /* of a server's: stands for how they have it prove who it is */
    /* Both are of this protocol. True if a socket set up from one also serves for the other. */
    bool (*equal)(const struct protocol_options *a, const struct protocol_options *b);
};

/* Adds a reference to `options`, which is NULL for a protocol without any. */
void protocol_options_hold(struct protocol_options *options);

/* Gives up a reference to `options`, which may be NULL. The last one frees them. */
void protocol_options_release(struct protocol_options *options);

/* Compares two sets of options of the same protocol with their `equal`. NULL equals only NULL. */
bool protocol_options_equal(const struct protocol_options *a, const struct protocol_options *b);
