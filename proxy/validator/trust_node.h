/* What a worker knows of the chain of trust, name by name, within a bound on memory. */
#pragma once

#include "key_fetch.h"

struct trust_node {
    struct trust_node *next_in_bucket;
    struct list age; /* in validator.nodes */
    uint64_t hash;
    uint64_t scope; /* stands for the routes to it and to the names above it */

    struct key_fetch *fetch; /* while there is one, what follows is out of date */
    struct list fetching;    /* in validator.fetching */
    struct list waiting;     /* validations, for that fetch */

    struct key_fetch_result known;
    bool is_void; /* nothing is known yet, or it was flushed */
    unsigned failures;
    uint64_t learned_at;
    uint64_t expires;
    struct name name;
};

/* The node for this name, or NULL. */
struct trust_node *trust_node_find(struct validator *validator, uint64_t scope,
                                   const struct name *name);

/* The same, but it adds a void node if there is none, and makes it the last to be evicted. NULL
 * without memory. */
struct trust_node *trust_node_use(struct validator *validator, uint64_t scope,
                                  const struct name *name);

/* True if what it knows held at `since`, and the wall clock, `now`, has not made it worth a new
 * look.
 */
bool trust_node_is_valid(const struct trust_node *node, uint64_t since, uint32_t now);

/* Gives the node `fetch`, which may be NULL, and frees the one that it had. */
void trust_node_set_fetch(struct validator *validator, struct trust_node *node,
                          struct key_fetch *fetch);

/* Ends the node's fetch, if it has one, with this result, whose keys it takes over. A failure is
 * kept for a second, and twice as long each time that it repeats. */
void trust_node_record(struct validator *validator, struct trust_node *node,
                       struct key_fetch_result result);

/* The `progress` of a node's fetch: resumes the validations that wait for it. Then the oldest
 * fetches that nobody waits for are given up, down to their bound. */
void trust_node_wake(struct validator *validator, void *node);

/* Evicts nodes that nobody waits for, down to the bound. A check points into nodes, so this must
 * not run during one. */
void trust_nodes_trim(struct validator *validator);

/* For the validator's timer `sweep`: gives up the fetches whose responses no query has come for. */
void trust_nodes_sweep(void *context);

/* Frees them all. No validation may wait. */
void trust_nodes_free(struct validator *validator);
