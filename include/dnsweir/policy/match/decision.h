/* What the policy does with one query. Pure: no allocation, no I/O unless it says so, and safe
 * from any thread. */
#pragma once

#include "dnsweir/dns/local_records.h"
#include "dnsweir/dns/message.h"
#include "dnsweir/policy/match/policy.h"

enum action {
    ACTION_FORWARD,
    ACTION_NXDOMAIN,
    ACTION_NODATA,
    ACTION_REFUSE,
    ACTION_DROP,
    ACTION_ANSWER,
    ACTION_PASS,
    /* Only the special-use table gives these: */
    ACTION_LOOPBACK,   /* 127.0.0.1 and ::1; NODATA for other types */
    ACTION_EMPTY_ZONE, /* SOA and NS at the apex, NODATA for its other types, NXDOMAIN below */
};

static inline bool action_blocks(enum action action)
{
    return action != ACTION_FORWARD && action != ACTION_PASS;
}

enum decided_by { DECIDED_BY_DEFAULT, DECIDED_BY_RULE, DECIDED_BY_SPECIAL_USE };

struct policy_query {
    const struct name *name;
    uint16_t type;
    bool dnssec_ok;
    uint16_t udp_size; /* the client's buffer, if the DO policy is to consider it; else 0 */
    const union address *client;
    enum client_transport transport;
    const char *interface;       /* needed only if policy.matches_interface */
    const union address *server; /* needed only if policy.matches_server */
};

/* It points into the policy. */
struct decision {
    enum action action;
    enum decided_by by;
    const char *rule;               /* its name, "special-use" for the table, NULL by default */
    size_t rule_index;              /* policy.rule_count where no rule decides */
    bool is_by_name;                /* through the rule's `name`, `suffix` or `list` */
    const struct list_report *list; /* through this one, or NULL */
    unsigned list_entry_kind;
    uint8_t match_offset; /* where in the query's name the one that the rule matched starts */
    uint8_t zone_offset;  /* where in the query's name the special-use zone starts, or else the name
                             that the rule matched; 0 when there is neither */
    bool sensitive;       /* under a peer-to-peer TLD, whoever decides: log only that TLD */

    size_t group;                        /* for ACTION_FORWARD: an index into policy.groups */
    bool is_insecure;                    /* for ACTION_FORWARD: it is not to be validated */
    const struct local_records *records; /* for ACTION_ANSWER */
    enum do_bit_action do_bit;           /* DO_BIT_PASS also where the DO policy does not apply */
    enum log_queries log;
};

struct decision policy_decide(const struct policy *policy, const struct policy_query *query);

/* For a lookup of the proxy's own, as if a client on loopback had asked. */
struct decision policy_decide_for_self(const struct policy *policy, const struct name *name,
                                       uint16_t type);

/* The DO policy goes before any action but silence. */
static inline bool decision_is_formerr(const struct decision *decision)
{
    return decision->do_bit == DO_BIT_FORMERR && decision->action != ACTION_DROP;
}

/* A client is served if either is true. */
bool policy_admits_address(const struct policy *policy, const union address *client);
bool policy_admits_interface(const struct policy *policy, const char *interface);

/* True, with `*verdict`, if an upstream's response must not reach the client: a rule blocks a name
 * in its CNAME chain, or it holds a private address. `*culprit` is then that name, or the query's.
 */
bool policy_blocks_response(const struct policy *policy, const struct policy_query *query,
                            const struct message *response, struct decision *verdict,
                            struct name *culprit);

/* Reads the list again, since lines are not kept. 0 if the entry is no longer there. */
unsigned decision_list_line(const struct decision *decision, const struct name *name);

const char *policy_rule_name(const struct policy *policy, size_t index);
enum action policy_rule_action(const struct policy *policy, size_t index);

/* The words of the policy file, the special-use table and the log. */
const char *action_to_text(enum action action);
const char *do_bit_to_text(enum do_bit_action action);
