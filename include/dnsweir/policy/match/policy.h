/* The policy: everything that the operator decides. Immutable once loaded, so workers share it. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/name.h"
#include "dnsweir/policy/match/dnssec_config.h"
#include "dnsweir/policy/match/intercept_config.h"
#include "dnsweir/qrp/config.h"
#include "dnsweir/tls/context.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/types.h>
#include <sys/un.h>

enum client_transport { CLIENT_UDP, CLIENT_TCP, CLIENT_QRP, CLIENT_TLS, CLIENT_TRANSPORTS };

/* Only UDP and TCP can be intercepted. */
enum { INTERCEPTED_TRANSPORTS = CLIENT_TCP + 1 };

static inline const char *transport_to_text(enum client_transport transport)
{
    static const char *const words[] = {"udp", "tcp", "qrp", "tls"};
    return words[transport];
}

static inline bool transport_is_stream(enum client_transport transport)
{
    return transport == CLIENT_TCP || transport == CLIENT_TLS;
}

struct listen_config {
    union address address;
    bool udp;
    bool tcp;
    struct qrp_listen_config *qrp; /* spoken on the UDP socket */
    bool tls;                      /* spoken on the TCP socket */
};

/* What a tls:// listener shows. Unlike the listener, it changes with a reload. */
struct certificate_config {
    struct certificate_config *next;
    union address address;
    struct tls_context *context;
};

enum upstream_scheme { SCHEME_TCP, SCHEME_UDP, SCHEME_QRP, SCHEME_TLS };

struct server_config {
    char url[sizeof "tcp://:65535" + HOST_NAME_SIZE]; /* canonical: scheme://HOST:PORT */
    enum upstream_scheme scheme;
    union address address; /* with `has_host`, only its port counts */
    bool has_host;
    struct name host;
    bool is_original; /* stands for whichever server a client asked, and has no address */
    bool udp_fallback;
    uint32_t max_in_flight;   /* per connection */
    uint32_t max_connections; /* per worker, zone transfers aside */
    uint32_t idle_timeout_ms; /* when the server states no keepalive timeout */
    struct qrp_upstream_config *qrp;
    struct tls_context *tls;
};

struct group_config {
    char *name;
    struct server_config *servers; /* in order of preference; at least one */
    size_t server_count;
    bool has_original;
    bool by_latency;
    uint64_t identity; /* the same for groups with the same servers, in any policy */
};

enum { GROUP_DEFAULT = 0, GROUP_SERVERS_MAX = 32, WORKERS_MAX = 64 };

struct tcp_config {
    uint32_t idle_timeout_ms;
    uint32_t max_connections;            /* 0: sized from the descriptor limit */
    uint32_t max_connections_per_client; /* 0: sized from max_connections */
    uint32_t max_queries;                /* over a connection's life; 0: no limit */
    uint32_t max_duration_ms;            /* 0: no limit */
};

enum do_bit_action { DO_BIT_CLEAR, DO_BIT_FORMERR, DO_BIT_PASS };

struct do_bit_config {
    uint16_t min_bufsize;
    enum do_bit_action action;
};

struct edns_config {
    uint16_t max_udp_size;
    bool pass_client_subnet;
};

enum log_format { LOG_FORMAT_TEXT, LOG_FORMAT_JSON };
enum log_level { LEVEL_ERROR, LEVEL_WARNING, LEVEL_INFO, LEVEL_DEBUG };
enum log_queries { LOG_QUERIES_NONE, LOG_QUERIES_POLICY, LOG_QUERIES_ALL };

enum log_target { LOG_TO_STDERR, LOG_TO_SYSLOG, LOG_TO_FILE };

struct log_config {
    enum log_format format;
    enum log_level level;
    enum log_queries queries;
    uint32_t stats_interval_ms; /* 0: only at shutdown */
    enum log_target target;
    char *file;
};

struct user_config {
    char *name; /* NULL: the process keeps the account that started it */
    uid_t uid;
    gid_t gid;
};

struct rate_limit_config {
    uint32_t queries_per_second; /* 0: no limit */
    uint32_t burst;
    uint32_t slip; /* every so many of the excess get TC; 0: none */
    struct prefix *exempt;
    size_t exempt_count;
};

enum { LIST_SKIPPED_LINES_KEPT = 5 };

/* What was read from one list file. */
struct list_report {
    char *path;
    size_t names;
    size_t exceptions;
    size_t skipped;
    unsigned skipped_lines[LIST_SKIPPED_LINES_KEPT]; /* the first */
};

enum { SKIPPED_LINES_TEXT_SIZE = LIST_SKIPPED_LINES_KEPT * sizeof "4294967295, " + sizeof "..." };

/* Returns `text`: the numbers of the first lines that were skipped. */
const char *list_report_skipped_lines(const struct list_report *list,
                                      char text[SKIPPED_LINES_TEXT_SIZE]);

struct rule_set;
struct special_use;

struct policy {
    struct listen_config *listen;
    size_t listen_count;
    struct certificate_config *certificates;
    struct prefix *allow;
    size_t allow_count;
    bool allows_intercepted; /* whatever arrives on intercept.interfaces, too */
    bool sandbox;
    struct intercept_config intercept;
    struct user_config user;
    struct sockaddr_un control;  /* its family is 0 without one */
    union address metrics;       /* the same */
    struct group_config *groups; /* GROUP_DEFAULT is always there */
    size_t group_count;
    const char *resolv_conf;       /* where the default group came from, or NULL */
    struct group_config bootstrap; /* for the host names of servers; it may be empty */
    /* For messages that go untouched to the server that was asked, as they came. */
    struct server_config passing[INTERCEPTED_TRANSPORTS];
    uint32_t timeout_ms;
    uint32_t hedge_percent; /* of the queries may be sent a second time early; 0: none */
    uint32_t workers;       /* 0: one per usable CPU */
    struct tcp_config tcp;
    struct do_bit_config do_bit;
    struct edns_config edns;
    struct log_config log;
    struct cache_config cache;
    struct dnssec_config dnssec;
    struct rule_set *rules;
    size_t rule_count;
    atomic_uint_least64_t *rule_hits; /* by rule; the one part that changes, from any thread */
    uint32_t flood_max_in_flight;     /* 0: no limit */
    bool matches_interface;           /* some rule does */
    bool matches_server;
    bool blocks_names; /* so CNAME chains need a look */
    struct list_report *lists;
    size_t list_count;
    struct special_use *special_use;
    struct name_tree *rebinding_exceptions; /* NULL: private addresses are not blocked */
    struct rate_limit_config rate_limit;

    char *warnings; /* lines, about what is allowed but surely not meant */
    struct secret_file *secret_files;
    bool has_lent_fixed_settings; /* to its successor, which frees them */
};

/* Where a policy comes from. `listen`, `upstreams` and `bootstrap` are the command line's, and
 * replace the file's `listen`, `upstreams.default` and `bootstrap` when their counts are not 0. */
struct policy_source {
    const char *path;              /* NULL: the defaults */
    const char *text;              /* instead of a file; mistakes are then said to be in `path` */
    bool is_client;                /* nothing listens, so no upstream can be a loop */
    const struct policy *previous; /* on a reload; it stands in for key files now out of reach */
    const char *resolv_conf;
    const char *const *listen;
    size_t listen_count;
    const char *const *upstreams;
    size_t upstream_count;
    const char *const *bootstrap;
    size_t bootstrap_count;
};

/* Returns NULL after writing every mistake to `errors`, one line each. Opens no socket. */
struct policy *policy_load(const struct policy_source *source, FILE *errors);
void policy_free(struct policy *policy);

/* Reads `control` alone, so that it is found whatever else is wrong. False after writing why not.
 */
bool policy_load_control(const struct policy_source *source, struct sockaddr_un *control,
                         FILE *errors);

struct setting_list {
    size_t count;
    const char *keys[16];
};

/* Gives `next` the settings of `running` that only a restart can change, and returns the keys in
 * which it differed. The two then share memory: whichever is freed first must be passed to
 * policy_lend_fixed_settings before that. */
struct setting_list policy_keep_fixed_settings(struct policy *next, const struct policy *running);
void policy_lend_fixed_settings(struct policy *policy);

/* A twin of `running` with the servers that its resolv.conf names now. It shares all else, so the
 * one that is not kept goes by policy_free_twin. NULL if those are the same servers, and after
 * writing to `errors` why there are none. */
struct policy *policy_follow_resolv_conf(const struct policy *running, FILE *errors);
void policy_free_twin(struct policy *twin);

/* The context of the tls:// listener on `address`, or NULL. */
struct tls_context *policy_certificate(const struct policy *policy, const union address *address);

bool server_configs_equal(const struct server_config *a, const struct server_config *b);

static inline bool policy_needs_interfaces(const struct policy *policy)
{
    return policy->matches_interface || policy->intercept.mode != INTERCEPT_OFF;
}

/* True if an entry of `listen` covers `address`, which is one of this host's. */
bool policy_listens_on(const struct policy *policy, const union address *address,
                       enum client_transport transport);

/* The configuration of the original server `address`, with the options of `entry`. */
struct server_config server_config_for(const struct server_config *entry,
                                       const union address *address);
