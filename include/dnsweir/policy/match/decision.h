/* What the policy does with one query. Pure: no allocation, no I/O, and safe
 * from any thread. */
#pragma once

#include "dnsweir/dns/local_records.h"
#include "dnsweir/dns/message.h"
#include "dnsweir/policy/match/action.h"
#include "dnsweir/policy/match/policy.h"

enum decided_by { DECIDED_BY_DEFAULT, DECIDED_BY_RULE, DECIDED_BY_SPECIAL_USE };

struct policy_query {
    const struct name *name;
    uint16_t type;
    bool dnssec_ok;
    uint16_t udp_size; /* the client's buffer, if the DO policy is to consider it; else 0 */
    const union address *client;
    const struct protocol *protocol;
    const char *interface;       /* needed only if policy.matches_interface */
    const union address *server; /* needed only if policy.matches_server */
    bool is_for_keys;            /* rules that depend on the asker count only if they forward */
};

/* It points into the policy, and is valid only as long as that. Its offsets fit only the name that
 * was decided. */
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

    size_t group;       /* for ACTION_FORWARD: an index into policy.groups */
    bool keeps_aliases; /* for ACTION_FORWARD: its group answers for their targets too */
    bool is_insecure;   /* for ACTION_FORWARD: it is not to be validated */
    const struct local_records *records; /* for ACTION_ANSWER */
    enum do_bit_action do_bit;           /* DO_BIT_PASS also where the DO policy does not apply */
    enum log_queries log;
};

/* Decides `query` by the first rule that matches, or else by the special-use table, or else
 * forwards it to the default group. It does not check that the client is admitted. */
struct decision policy_decide(const struct policy *policy, const struct policy_query *query);

/* As policy_decide, for a lookup of the proxy's own: as if a client on loopback had asked over
 * UDP. */
struct decision policy_decide_for_self(const struct policy *policy, const struct name *name,
                                       uint16_t type);

/* True if the DO policy has the query answered with FORMERR, which overrides any action but
 * drop. */
static inline bool decision_is_formerr(const struct decision *decision)
{
    return decision->do_bit == DO_BIT_FORMERR && decision->action != ACTION_DROP;
}

/* True if the decision keeps an answer from the client. An `answer` does so only as the sinkhole of
 * a list. */
static inline bool decision_withholds(const struct decision *decision)
{
    return action_is_local(decision->action) &&
           (decision->action != ACTION_ANSWER || decision->list != NULL);
}

/* How often the policy may send one query on to an alias's target. It also ends a loop. */
enum { ALIAS_LINKS_MAX = 8 };

/* True if an `answer` rule has records for names below `name`, or for other types of it. So it
 * exists, whatever an upstream says. */
bool policy_implies_name(const struct policy *policy, const struct name *name);

/* A number that stands for the forwarding rules that apply to this asker but not to all: the
 * client, transport, interface and server of `query`. Askers with the same number get the same
 * group and exemption for any query that `is_for_keys`. */
uint64_t policy_routes_of(const struct policy *policy, const struct policy_query *query);

/* True if `allow` holds the client. A client is served if this or policy_admits_interface is
 * true. */
bool policy_admits_address(const struct policy *policy, const union address *client);

/* True if interception admits every client on the interface of this name. */
bool policy_admits_interface(const struct policy *policy, const char *interface);

/* True if `name` is in a zone of the special-use table. That holds under every policy, even one
 * that disables the zone. */
bool policy_knows_as_special(const struct policy *policy, const struct name *name);

/* True unless the special-use table forbids caching that `name` does not exist. */
bool policy_caches_nxdomain(const struct policy *policy, const struct name *name);

/* Returns the name of the rule at `index`, which is below policy.rule_count. It stays the
 * policy's. */
const char *policy_rule_name(const struct policy *policy, size_t index);

/* Returns the action of the rule at `index`, which is below policy.rule_count. */
enum action policy_rule_action(const struct policy *policy, size_t index);

/* The words of the policy file and the log, by enum do_bit_action. The list ends with NULL. */
extern const char *const do_bit_words[];
