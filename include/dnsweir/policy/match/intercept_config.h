/* The `intercept` section, and what the proxy and its firewall rules must agree on. */
#pragma once

#include "dnsweir/dns/address.h"

/* Bits of the packet mark. A reply from a queue has both, and is not tracked. */
enum {
    MARK_OWN = 0x10000000,      /* sent by the proxy: never intercepted */
    MARK_DIVERTED = 0x20000000, /* on its way to the proxy: let through the firewall */
};

/* An interface's name, or the start of one. It holds nothing that needs quoting. */
struct interface_pattern {
    char name[IF_NAMESIZE];
    bool is_prefix;
};

/* True if any of the patterns matches the interface `name`. */
bool interface_patterns_match(const struct interface_pattern *patterns, size_t count,
                              const char *name);

enum intercept_mode { INTERCEPT_OFF, INTERCEPT_REDIRECT, INTERCEPT_TPROXY, INTERCEPT_NFQUEUE };
enum firewall_backend { BACKEND_AUTO, BACKEND_IPTABLES, BACKEND_NFTABLES };

struct intercept_config {
    enum intercept_mode mode;
    struct interface_pattern *interfaces;
    size_t interface_count;
    uint16_t port;
    uint16_t queue; /* the first worker's; the others follow */
    struct prefix *exempt;
    size_t exempt_count;
    bool local;
    bool bypass;
    enum firewall_backend backend;
};

/* The policy file's words, by enum intercept_mode and firewall_backend. Each list ends with NULL.
 */
extern const char *const intercept_mode_words[];
extern const char *const backend_words[];

/* Returns the policy file's word for `mode`. */
const char *intercept_mode_to_text(enum intercept_mode mode);

/* Returns the policy file's word for `backend`. */
const char *backend_to_text(enum firewall_backend backend);

/* True if the proxy must bind netfilter queues. With `bypass`, a queue is also how the rules tell
 * that the proxy runs. nftables can look for its socket instead, but not for the gateway's own
 * queries. */
static inline bool intercept_uses_queue(const struct intercept_config *config)
{
    return config->mode == INTERCEPT_NFQUEUE ||
           (config->mode != INTERCEPT_OFF && config->bypass &&
            (config->backend != BACKEND_NFTABLES || config->local));
}

/* Returns the mark for the proxy's ordinary sockets, or 0 where they need none. */
static inline uint32_t intercept_socket_mark(const struct intercept_config *config)
{
    return config->mode != INTERCEPT_OFF && config->local ? MARK_OWN : 0;
}
