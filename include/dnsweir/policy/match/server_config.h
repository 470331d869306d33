/* The policy's upstream servers, and the groups in which they stand in for each other. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/name.h"
#include "dnsweir/dns/protocol.h"
#include "dnsweir/tls/context.h"

/* Each copy holds its own references to `tls` and `options`: see server_config_copy. */
struct server_config {
    char url[sizeof "scheme://:65535" + HOST_NAME_SIZE]; /* canonical: scheme://HOST:PORT */
    const struct protocol *protocol;
    union address address; /* with `has_host`, only its port counts */
    bool has_host;
    struct name host;
    bool is_original;   /* stands for whichever server a client asked, and has no address */
    bool is_discovered; /* it takes lookups through other servers to find its port or key */
    bool is_encrypted;  /* always, and with a key or certificate that the operator chose */
    bool udp_fallback;
    uint32_t max_in_flight;           /* per connection */
    uint32_t max_connections;         /* per worker, zone transfers aside */
    uint32_t idle_timeout_ms;         /* when the server states none; 0: by its distance */
    struct tls_context *tls;          /* NULL unless the protocol uses TLS */
    struct protocol_options *options; /* may be NULL */
};

struct group_config {
    char *name;
    struct server_config *servers; /* in order of preference; at least one */
    size_t server_count;
    bool has_original;
    bool by_latency;
    uint64_t identity; /* the same for groups with the same servers, in any policy */
};

enum { GROUP_DEFAULT = 0, GROUP_SERVERS_MAX = 32 };

/* Returns a server of this protocol that has no address yet, and every option at its default. */
struct server_config server_config_default(const struct protocol *protocol);

/* Returns the entry `original` for this protocol, with every option at its default. */
struct server_config server_config_original(const struct protocol *protocol);

/* Returns the server at `address`, with the options of `entry`. It borrows that entry's references,
 * and is not to be released. */
struct server_config server_config_for(const struct server_config *entry,
                                       const union address *address);

/* Returns a copy with its own references, which may outlive `config` and its policy. It ends with
 * server_config_release. */
struct server_config server_config_copy(const struct server_config *config);

/* Gives up the references to `tls` and `options`, and sets both to NULL. */
void server_config_release(struct server_config *config);

/* True if connections that were made for one also serve for the other. */
bool server_configs_equal(const struct server_config *a, const struct server_config *b);

/* Returns the second protocol in which the server may be asked, or NULL: TCP for what its own
 * protocol truncates, or UDP under `udp_fallback`. */
const struct protocol *server_config_fallback(const struct server_config *config);
