/* One loader per part of the policy file. Each sets its defaults, takes NULL for an absent key, and
 * may rely on those above it. */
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

/* Part of `dnssec`, after its `sha1`. */
void load_anchors(struct loader *loader, const struct node *list);

/* Parts of a rule. The first two also serve their sections. */
void read_do_bit(struct loader *loader, const struct node *node, struct do_bit_config *do_bit);
enum log_queries read_log_queries(struct loader *loader, const struct node *node,
                                  enum log_queries fallback);
void load_match(struct loader *loader, const struct node *rule_node, const struct node *node,
                size_t index);
void load_records(struct loader *loader, const struct node *list, size_t rule);

/* Folds more of the operator's settings into a number that stands for them. */
uint64_t identity_add(uint64_t identity, const void *bytes, size_t size);

/* Each frees what its section's loader has put in the policy. */
void free_dnssec(struct policy *policy);
void free_rebinding(struct policy *policy);
void free_certificates(struct policy *policy);
void free_secret_files(struct policy *policy);
