/* The log's lines about single queries. */
#pragma once

#include "request.h"

/* Counts the rule's hit, and writes a `policy` line if the decision asks for one. `cname` is the
 * name in the answer that the decision is about, or NULL if it is about the question's `name`. */
void log_decision(struct request *request, const struct name *name, const struct decision *decision,
                  const struct name *cname);

/* Writes the `policy` line for what the DO policy has done, if the decision asks for one. */
void log_do_bit(struct request *request, const struct name *name, const struct decision *decision);

/* Writes the `policy` line for a client that `allow` or `rate_limit` has turned away, unless the
 * policy logs no queries. */
void log_turned_away(const struct resolver *resolver, const union address *client,
                     const struct protocol *protocol, const char *action, const char *rule);

/* Writes the `query` line for a reply. The caller checks that the request asks for one. */
void log_reply(struct request *request, uint16_t rcode, uint64_t duration_us);
