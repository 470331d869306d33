/* The parts that firewall.c puts together. Those that take `errors` say there why they failed. */
#pragma once

#include "dnsweir/util/tool.h"

#include "dnsweir/firewall/firewall.h"

#include <jansson.h>

/* Returns a constant list of AF_INET and, unless the kernel lacks it, AF_INET6. It ends with
 * AF_UNSPEC. */
const int *firewall_families(void);

/* iptables_rules.c */

struct iptables_hook {
    const char *table;
    const char *chain; /* built in; it jumps to DNSWEIR_ and its name */
};

enum { IPTABLES_TABLES = 4, IPTABLES_HOOKS = 7 };

/* In the order in which to fill them: whatever lets a packet through before what diverts it. */
extern const char *const iptables_tables[IPTABLES_TABLES];
extern const struct iptables_hook iptables_hooks[IPTABLES_HOOKS];

/* Returns our chains of one table and their rules, as iptables-save would list them, without the
 * jumps. The caller frees the text. */
char *iptables_rules(const struct firewall_plan *plan, int family, const char *table);

/* Writes the plan as iptables and ip6tables commands. */
void iptables_print(const struct firewall_plan *plan, FILE *out);

/* iptables.c */

/* Brings our chains of each family in line with the plan. On failure it puts back what was there,
 * and returns false. */
bool iptables_apply(const struct firewall_plan *plan, FILE *errors);

/* Removes our chains and the jumps to them. Returns false if some stay. */
bool iptables_remove(FILE *errors);

/* nftables.c */

/* Writes the nft script that replaces our table with the plan's. */
void nftables_print(const struct firewall_plan *plan, FILE *out);

/* Runs that script, as one transaction. Returns false if it changed nothing. */
bool nftables_apply(const struct firewall_plan *plan, FILE *errors);

/* Deletes our table, if it is there. Returns false if it stays. */
bool nftables_remove(FILE *errors);

/* ruleset.c: all that nft can see, other programs' tables included. Without nft, that is nothing.
 */

/* Returns nft's listing as a JSON array for json_decref, or NULL if there is none. */
json_t *ruleset_list(void);

/* Returns the chain, or the table if `chain` is NULL; or NULL if it does not exist. It stays the
 * ruleset's. */
const json_t *ruleset_find(const json_t *ruleset, const char *family, const char *table,
                           const char *chain);

/* Deletes the chain, or with NULL the table, if it is empty and drops nothing. */
void ruleset_delete_if_unused(const json_t *ruleset, const char *family, const char *table,
                              const char *chain);

/* Deletes our iptables chains, and the jumps to them, from a table that iptables cannot read.
 * Returns false on failure. */
bool ruleset_purge(const char *family, const char *table, FILE *errors);

/* Gives each input or output chain whose policy is drop a rule that accepts diverted packets,
 * unless `backend` covers it by itself, since a drop in one table overrules an accept in any other.
 * BACKEND_AUTO stands for no backend, and removes all these rules. Returns false on failure. */
bool ruleset_open_chains(enum firewall_backend backend, FILE *errors);

/* routing.c: TPROXY's packets must be delivered here, although they are addressed elsewhere. */

/* Writes the ip commands for our route and rule, each after `line_start`. */
void routing_print(const char *line_start, FILE *out);

/* True if our IPv4 routing rule is installed. */
bool routing_is_present(void);

/* Installs the route and the rule for each family. Returns false on failure, perhaps with some of
 * them in place. */
bool routing_add(const struct intercept_config *config, FILE *errors);

/* Removes the routes and the rules, and ignores failures. */
void routing_remove(void);
