/* The parts that firewall.c puts together. Those that take `errors` say there why they failed. */
#pragma once

#include "dnsweir/util/tool.h"

#include "dnsweir/firewall/firewall.h"

#include <jansson.h>

/* IPv4, and IPv6 unless the kernel has none. Ends with AF_UNSPEC. */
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

/* Our chains of one table and their rules, as iptables-save would list them, without the jumps.
 * The caller frees it. */
char *iptables_rules(const struct firewall_plan *plan, int family, const char *table);
void iptables_print(const struct firewall_plan *plan, FILE *out);

/* iptables.c */

bool iptables_apply(const struct firewall_plan *plan, FILE *errors);
bool iptables_remove(FILE *errors);

/* nftables.c */

void nftables_print(const struct firewall_plan *plan, FILE *out);
bool nftables_apply(const struct firewall_plan *plan, FILE *errors);
bool nftables_remove(FILE *errors);

/* ruleset.c: all that nft can see, other programs' tables included. Without nft, that is nothing.
 */

/* An array for json_decref, or NULL. */
json_t *ruleset_list(void);

/* The table if `chain` is NULL, else the chain; NULL if it does not exist. */
const json_t *ruleset_find(const json_t *ruleset, const char *family, const char *table,
                           const char *chain);

/* Deletes the chain, or with NULL the table, if it is empty and drops nothing. */
void ruleset_delete_if_unused(const json_t *ruleset, const char *family, const char *table,
                              const char *chain);

/* Deletes our iptables chains, and the jumps to them, from a table that iptables cannot read. */
bool ruleset_purge(const char *family, const char *table, FILE *errors);

/* A drop in one table overrules an accept in any other. So each input or output chain whose policy
 * is drop gets a rule that accepts diverted packets, unless `backend` covers it by itself.
 * BACKEND_AUTO stands for none, and removes all these rules. */
bool ruleset_open_chains(enum firewall_backend backend, FILE *errors);

/* routing.c: TPROXY's packets must be delivered here, although they are addressed elsewhere. */

void routing_print(const char *line_start, FILE *out);
bool routing_is_present(void);
bool routing_add(const struct intercept_config *config, FILE *errors);
void routing_remove(void);
