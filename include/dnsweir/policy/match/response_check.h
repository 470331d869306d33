/* What the policy makes of the names and addresses in an upstream's response. Pure, as decision.h
 * is. */
#pragma once

#include "dnsweir/policy/match/decision.h"

/* One response, as one client is to see it. It borrows all that it is given. */
struct response_check {
    const struct policy *policy;
    struct policy_query query;
    const struct message *response;

    bool has_decisions;
    struct decision asked;    /* for the query's name: its exceptions hold for the whole chain */
    struct decision answered; /* for the response's name */
};

/* `query` has the first name of the chain of aliases that went upstream. That is the response's own
 * name, unless the response continues an earlier one. */
static inline void response_check_init(struct response_check *check, const struct policy *policy,
                                       const struct policy_query *query,
                                       const struct message *response)
{
    check->policy = policy;
    check->query = *query;
    check->response = response;
    check->has_decisions = false;
}

enum finding_kind {
    FINDING_NONE,
    FINDING_BLOCK,    /* the verdict, a local one, answers the client's question instead */
    FINDING_REDIRECT, /* the chain holds up to `name`, and the verdict says what follows */
};

struct finding {
    struct decision verdict;
    struct name name; /* the target that it is about, or the response's own name */
};

/* Goes through the answer section in order, and returns the first thing that keeps it from the
 * client as it is: a target that another rule decides, a private address, or NXDOMAIN for a name
 * that the rules imply. `is_built` promises that the aliases are in order and all belong to the
 * chain; one that ends in a bare alias is then redirected too. */
enum finding_kind response_check_answer(struct response_check *check, bool is_built,
                                        struct finding *finding);

/* What becomes of one record: RECORD_DROPPED, or the bits `1 << hint_family` of the hints that it
 * loses. 0 leaves it as it is. */
enum { RECORD_DROPPED = 4 };

/* Judges what response_check_answer leaves: addresses that the client did not ask for, and service
 * bindings, which must not tell it what a query of its own would not. */
unsigned response_check_record(struct response_check *check, enum dns_section section,
                               const struct record *record);
