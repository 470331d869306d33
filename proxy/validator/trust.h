/* The walk along the chain of trust, from an anchor down to a name, within one query's budget. */
#pragma once

#include "state.h"

/* Where a walk leads. */
struct trust_goal {
    const struct anchor *anchor;
    const struct name *name; /* within the anchor's zone */
    bool is_signer;          /* a signature claims that a zone starts there */
    uint32_t now;            /* on the wall clock; the same for all walks of one check */
};

/* How far the chain holds on the way to a name. */
struct trust {
    enum security security;
    bool has_yielded;     /* if pending: it waits for its turn, and not for keys */
    struct keyring *keys; /* if secure: those of the zone that the name is in */
    uint32_t clock_behind_until;
    const struct fault *fault;
    const struct name *zone; /* with a fault; it may be the goal's name */
};

/* Fetches the links that are missing, and judges those that have come, with the validator's
 * checker. If the result is pending, the validation waits: for this walk, or for an earlier one
 * that was pending too. The result's pointers are valid until the next check begins. */
struct trust trust_walk(struct validator *validator, struct validation *validation,
                        const struct trust_goal *goal);

/* After a failure: what is known from `zone` down to `name`, both within the anchor's zone, is
 * fetched anew unless it is recent. */
void trust_doubt(struct validator *validator, struct validation *validation,
                 const struct anchor *anchor, const struct name *zone, const struct name *name);

/* Before work of about `expected` signature checks: true if the validation is costly and this turn
 * has no room for it. It then waits for a later one. */
bool trust_yields(struct validator *validator, struct validation *validation, unsigned expected);

/* After such work: adds it to the query's cost, and to the turn's if the query is costly. */
void trust_charge(struct validator *validator, struct validation *validation, unsigned work);

/* For the validator's timer `next_turn`: resumes as many of those that yielded as a turn has room
 * for.
 */
void trust_resume_yielded(void *context);
