/* The policy: everything that the operator decides. It is immutable once loaded and holds no state,
 * so the workers share it without a lock. dnsweir/policy/load.h makes and frees one. */
#pragma once

#include "dnsweir/dns/edns.h"
#include "dnsweir/policy/match/dnssec_config.h"
#include "dnsweir/policy/match/list_set.h"
#include "dnsweir/policy/match/server_config.h"
#include "dnsweir/policy/match/startup_config.h"

/* The certificate of a listener with TLS. Unlike the listener, it changes with a reload. */
struct certificate_config {
    struct certificate_config *next;
    union address address;
    struct tls_context *context;
};

/* For clients' connections. The limits on their number are in startup_config. */
struct tcp_config {
    uint32_t idle_timeout_ms;
    uint32_t max_queries;     /* over a connection's life; 0: no limit */
    uint32_t max_duration_ms; /* 0: no limit */
};

enum do_bit_action { DO_BIT_CLEAR, DO_BIT_FORMERR, DO_BIT_PASS };

struct do_bit_config {
    uint16_t min_bufsize;
    enum do_bit_action action;
};

struct edns_config {
    uint16_t max_udp_size;
    struct passed_options passed;
};

struct rate_limit_config {
    uint32_t queries_per_second; /* 0: no limit */
    uint32_t burst;
    uint32_t slip; /* every so many of the excess get TC; 0: none */
    struct prefix *exempt;
    size_t exempt_count;
};

struct policy {
    /* Each of these parts can be replaced alone, in a copy of the policy. */
    struct startup_config *startup;
    struct list_set *lists;
    struct group_config *groups; /* GROUP_DEFAULT is always there */
    size_t group_count;

    /* A copy shares the rest, which goes with the last of them. */
    unsigned *references;
    struct certificate_config *certificates;
    struct prefix *allow;
    size_t allow_count;
    bool allows_intercepted;       /* whatever arrives on intercept.interfaces, too */
    const char *resolv_conf;       /* where the default group came from, or NULL */
    struct group_config bootstrap; /* for the host names of servers; it may be empty */
    uint32_t timeout_ms;
    uint32_t hedge_percent; /* of the queries may be sent a second time early; 0: none */
    struct tcp_config tcp;
    struct do_bit_config do_bit;
    struct edns_config edns;
    struct log_config log;
    struct cache_config cache;
    struct dnssec_config dnssec;
    uint32_t flood_max_in_flight; /* 0: no limit */
    struct rate_limit_config rate_limit;

    struct rule_set *rules;
    size_t rule_count;
    bool matches_interface; /* some rule does */
    bool matches_server;
    bool diverts;         /* some rule forwards to another group, or turns validation off */
    bool routes_by_asker; /* some forwarding rule depends on who asks, or how */

    struct special_use *special_use;
    struct name_tree *rebinding_exceptions; /* NULL: private addresses are not blocked */

    char *warnings; /* lines, about what is allowed but surely not meant */
    struct secret_file *secret_files;
};

/* Returns the context of the listener with TLS on `address`, or NULL. It stays the policy's. */
static inline struct tls_context *policy_certificate(const struct policy *policy,
                                                     const union address *address)
{
    const struct certificate_config *config = policy->certificates;

    while (config != NULL && !address_equal(&config->address, address))
        config = config->next;
    return config != NULL ? config->context : NULL;
}

/* True if deciding a query takes the interface by which it came in. */
static inline bool policy_needs_interfaces(const struct policy *policy)
{
    return policy->matches_interface || policy->startup->intercept.mode != INTERCEPT_OFF;
}
