/* A request that waits: for its turn under the flood guard, for an upstream, or for keys.
 *
 * A lookup has a copy of the request, which it resumes exactly once. It may outlive that, if the
 * client has had a stale answer or never waited, and then only the cache gains from it. */
#pragma once

#include "route.h"

struct lookup {
    struct request request;
    struct forwarding forwarding;
    union address original; /* where its route's `original` points */
    unsigned generation;    /* of the policy that gave the route */
    struct waiter waiter;
    struct flood_ticket ticket;
    struct alarm stale; /* when the client gets an expired answer */
    struct alarm
        deadline; /* when it gets SERVFAIL, if there is more to wait for than one exchange */

    struct validation validation;
    uint8_t *parked; /* the response, while keys are fetched */
    size_t parked_size;
    struct verdict *bogus; /* on an earlier response, while another server is asked */

    size_t query_size; /* 0 for transfers and opaque messages, which are sent just once */
    uint8_t query[];
};

/* lookup.c: its state. */

/* Copies all that it is given, so both requests are open: the caller gives one of them up. NULL
 * without memory, or if too many are waiting. */
struct lookup *lookup_new(const struct request *request, const struct message *query,
                          const struct forwarding *forwarding);

/* Gives its request up, but keeps what later decisions need to know of the client. */
void lookup_detach(struct lookup *lookup);

/* Only once its request is closed, and no upstream owes it a call. */
void lookup_free(struct lookup *lookup);

/* Parses the query that it kept. */
void lookup_question(const struct lookup *lookup, struct message *query);

/* Takes the route and the scope of the policy in force. False if that forwards it no longer. */
bool lookup_follow_policy(struct lookup *lookup);

/* lookup_end.c: the first four resume the request, unless it is closed, and free the lookup. */

void lookup_end(struct lookup *lookup, struct answer *answer);
void lookup_relay(struct lookup *lookup, const struct message *response, enum edns_error error);

/* For an upstream's own error. The cache may stand in for it, and remembers it. */
void lookup_relay_error(struct lookup *lookup, const struct message *response);

/* With SERVFAIL, unless the cache has an answer, however old. `text` is a constant, or NULL. */
void lookup_fail(struct lookup *lookup, enum failure_kind kind, enum edns_error error,
                 const char *text);

/* For the resolver's queues of `stale` and `deadline` alarms. */
void lookup_on_stale(struct alarm *alarm);
void lookup_on_deadline(struct alarm *alarm);

/* validation.c */

/* Takes the lookup on to its end, or parks the response until `validation` is resumed. But it
 * returns false, with `verdict`, if another server may do better: the caller then asks one, or else
 * calls validation_fail. */
bool validate_response(struct lookup *lookup, const struct message *response,
                       struct verdict *verdict);

/* Logs the verdict, and ends the lookup as lookup_fail does. */
void validation_fail(struct lookup *lookup, const struct verdict *verdict);

/* For the handlers of a lookup's `validation`. */
struct route validation_route_for(struct validation *validation, const struct name *name);
bool validation_is_exempt(struct validation *validation, const struct name *name);

/* lookup_ask.c: both are false if no server is left or a limit is reached. Otherwise the lookup
 * goes on from the loop, and frees itself. The second sends the query that it kept. */

bool lookup_send(struct lookup *lookup, const struct message *query);
bool lookup_ask(struct lookup *lookup);

/* forward.c: for the flood guard, when a lookup's turn has come. */
void lookup_on_turn(struct flood_ticket *ticket, bool may_ask);
