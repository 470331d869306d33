/* The stages of a query's path, in the order in which pipeline.c calls them. None of them sends
 * anything to the client. */
#pragma once

#include "answer.h"
#include "route.h"

/* The way in. `query` is the parsed message that the request was made from. */

/* Refuses a client that `allow` does not admit. */
enum stage_result check_access(const struct request *request, const struct message *query,
                               struct answer *answer);

/* Drops or truncates a query that may be spoofed and is beyond its client's `rate_limit`. */
enum stage_result limit_rate(const struct request *request, struct answer *answer);

/* Rejects what is malformed or not understood. A query that passes has one question. */
enum stage_result check_format(const struct request *request, const struct message *query,
                               bool is_well_formed, struct answer *answer);

/* Sets `decision`, logs it, and applies the DO policy, whose FORMERR is its only answer. */
enum stage_result apply_policy(struct request *request, const struct message *query,
                               struct decision *decision, struct answer *answer);

/* Carries out a decision for `name` whose action is local. `name` is the question's, or the one
 * that the request's aliases lead to. If the policy's CNAMEs lead to a name that is not, that name
 * is looked up as a subquery, and the request keeps the aliases for join_aliases.
 */
enum stage_result answer_locally(struct request *request, const struct name *name,
                                 const struct decision *decision, struct answer *answer);

/* Sets `forwarding` for a decision to forward or pass. It is done with a query whose packet can
 * simply go on its way, and with a zone transfer that must come again over TCP. */
enum stage_result choose_route(struct request *request, const struct message *query,
                               const struct decision *decision, struct forwarding *forwarding,
                               struct answer *answer);

/* Answers from the cache or from cached proofs, and refreshes an answer that is about to expire. */
enum stage_result answer_from_cache(struct request *request, const struct message *query,
                                    struct forwarding *forwarding, struct answer *answer);

/* Starts a lookup. Never STAGE_NEXT: beyond a limit it answers with a stale answer or SERVFAIL. */
enum stage_result ask_upstream(struct request *request, const struct message *query,
                               const struct forwarding *forwarding, struct answer *answer);

/* The way out. Each stage takes any answer, and may replace it. */

/* Puts a local answer in the place of one that leads to a blocked name or a private address. Where
 * an alias leads to a name that another rule decides, it keeps the aliases so far for join_aliases,
 * and goes on by that rule. Never STAGE_DONE; it is pending while such a target is looked up. */
enum stage_result apply_policy_to_answer(struct request *request, struct answer *answer);

/* Removes hints, service bindings and additional records that would get round a rule. */
void filter_records(struct request *request, struct answer *answer);

/* Fails a validated answer to a sentinel query (RFC 8509) that expects other keys to be trusted. */
void check_sentinel(const struct request *request, struct answer *answer);

/* Gives NXDOMAIN for a validated compact denial (RFC 9824) to a client that will not see its proof.
 */
void restore_nxdomain(const struct request *request, const struct answer *answer);

/* Puts the request's aliases, if it has any, in front of the answer for their target. */
void join_aliases(const struct request *request, struct answer *answer);

/* The bytes for the client, valid until the resolver takes up another query. */
struct reply {
    const uint8_t *wire;
    size_t size;
    uint16_t rcode;
};

/* Fits an answer, which is not ANSWER_NONE, to its client: ID, letter case, OPT, DO, keepalive,
 * padding and size. */
struct reply shape_reply(const struct request *request, struct answer *answer);

/* Counts and logs a reply that has been sent. */
void observe_reply(struct request *request, const struct reply *reply);
