/* One loader per key of the policy file: load_KEY reads the value of KEY into the loader's policy,
 * and reports its mistakes. Each sets its defaults, takes NULL for an absent key, and may rely on
 * those above it. */
#pragma once

#include "values.h"

void load_listen(struct loader *loader, const struct node *list);
void load_allow(struct loader *loader, const struct node *list);
void load_intercept(struct loader *loader, const struct node *node);
void load_bootstrap(struct loader *loader, const struct node *list);
void load_upstreams(struct loader *loader, const struct node *groups);
void load_special_use(struct loader *loader, const struct node *node);
void load_timeout(struct loader *loader, const struct node *node);
void load_hedge(struct loader *loader, const struct node *node);
void load_workers(struct loader *loader, const struct node *node);
void load_user(struct loader *loader, const struct node *node);
void load_sandbox(struct loader *loader, const struct node *node);
void load_control(struct loader *loader, const struct node *node);
void load_metrics(struct loader *loader, const struct node *node);
void load_tcp(struct loader *loader, const struct node *node);
void load_do_bit(struct loader *loader, const struct node *node);
void load_edns(struct loader *loader, const struct node *node);
void load_log(struct loader *loader, const struct node *node);
void load_cache(struct loader *loader, const struct node *node);
void load_dnssec(struct loader *loader, const struct node *node);
void load_flood(struct loader *loader, const struct node *node);
void load_rules(struct loader *loader, const struct node *list);
void load_rebinding(struct loader *loader, const struct node *node);
void load_rate_limit(struct loader *loader, const struct node *node);

/* Reads `dnssec.trust_anchors`, once `dnssec.sha1` is known. NULL gives the built-in anchors. */
void load_anchors(struct loader *loader, const struct node *list);

/* Reads a `do_bit`, the policy's or a rule's, over the values that `do_bit` has. */
void read_do_bit(struct loader *loader, const struct node *node, struct do_bit_config *do_bit);

/* Returns the word of `log.queries` or of a rule's `log`; or `fallback` if it is absent or
 * wrong. */
enum log_queries read_log_queries(struct loader *loader, const struct node *node,
                                  enum log_queries fallback);

/* Reads the `match` at `node` for the rule at `index`, whose action is set. Warns at `rule_node` if
 * earlier rules take all its queries. */
void load_match(struct loader *loader, const struct node *rule_node, const struct node *node,
                size_t index);

/* Reads the `records` of the rule at index `rule`, after its `match`. */
void load_records(struct loader *loader, const struct node *list, size_t rule);

/* Returns the hash `identity` with `bytes` folded in. The same settings give the same number in
 * every policy. */
uint64_t identity_add(uint64_t identity, const void *bytes, size_t size);

/* Frees what load_dnssec has put in the policy. */
void free_dnssec(struct policy *policy);

/* Frees the exceptions of `rebinding`, which turns the check off. */
void free_rebinding(struct policy *policy);

/* Releases the certificates of the listeners with TLS, and leaves none. */
void free_certificates(struct policy *policy);

/* Wipes and frees what was read from QRP's key and secret files. */
void free_secret_files(struct policy *policy);
