/* The settings that sockets, threads and privileges are set up from, which only a restart changes.
 * Every policy of one running proxy refers to the same object, so a pointer into it never dangles.
 */
#pragma once

#include "dnsweir/dns/protocol.h"
#include "dnsweir/log/config.h"
#include "dnsweir/policy/match/intercept_config.h"

#include <sys/un.h>

enum { WORKERS_MAX = 64 };

/* One protocol on one address. An entry of `listen` without a scheme gives two, for UDP and TCP. */
struct listen_config {
    union address address;
    const struct protocol *protocol;
    bool also_serves_udp;             /* it travels inside DNS messages, beside ordinary ones */
    struct protocol_options *options; /* may be NULL */
};

struct user_config {
    char *name; /* NULL: the process keeps the account that started it */
    uid_t uid;
    gid_t gid;
};

struct startup_config {
    struct counted counted;
    struct listen_config *listen;
    size_t listen_count;
    struct intercept_config intercept;
    uint32_t workers;                    /* 0: one per usable CPU */
    uint32_t max_connections;            /* 0: sized from the descriptor limit */
    uint32_t max_connections_per_client; /* 0: sized from max_connections */
    struct user_config user;
    bool sandbox;
    enum log_format log_format;
    struct sockaddr_un control; /* its family is 0 without one */
    union address metrics;      /* the same */
};

/* Returns empty settings with one reference, or NULL without memory. */
struct startup_config *startup_config_new(void);

/* Frees the entries of `listen`, and leaves none. */
void startup_config_clear_listeners(struct startup_config *config);

/* True if an entry of `listen` has a socket of this type on `address`, which is one of this host's.
 */
bool startup_config_listens_on(const struct startup_config *config, const union address *address,
                               int socket_type);

/* Keys of the policy file. */
struct setting_list {
    size_t count;
    const char *keys[16];
};

/* Returns the keys whose values differ, as constants. */
struct setting_list startup_configs_compare(const struct startup_config *a,
                                            const struct startup_config *b);
