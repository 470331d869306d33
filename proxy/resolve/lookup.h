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
    struct dns64 *dns64;   /* addresses of an earlier response that may be made up; or NULL */

    bool ends_at_redirect; /* only the aliases up to another rule's name are validated */

    size_t query_size; /* 0 for transfers and opaque messages, which are sent just once */
    uint8_t query[];
};

/* lookup.c: its state. */

/* Makes a lookup for an open request, and charges it to the client's quota. It copies all that it
 * is given, so both requests are open and the caller must give one of them up. NULL without memory,
 * or if the quota denies it. */
struct lookup *lookup_new(const struct request *request, const struct message *query,
                          const struct forwarding *forwarding);

/* Closes the lookup's open request without a reply, so that it goes on for the cache alone. It
 * keeps what the policy may still need to know of the client. */
void lookup_detach(struct lookup *lookup);

/* Frees the lookup, and returns its quota and its flood ticket. Its request must be closed, and no
 * upstream may owe it a call. */
void lookup_free(struct lookup *lookup);

/* Parses the query that the lookup kept into `query`, which points into the lookup. Its query_size
 * must not be 0. */
void lookup_question(const struct lookup *lookup, struct message *query);

/* After a reload, takes the route and the scope that the new policy gives. False if that policy
 * does not forward the query, or if the lookup is the proxy's own, whose route is then lost. */
bool lookup_follow_policy(struct lookup *lookup);

/* lookup_end.c: its end. */

/* Resumes the request with `answer`, unless it is closed, and frees the lookup. */
void lookup_end(struct lookup *lookup, struct answer *answer);

/* Calls lookup_end with `response` as the answer. `error` is an extended error to add, or
 * EDE_NONE. */
void lookup_relay(struct lookup *lookup, const struct message *response, enum edns_error error);

/* Ends the lookup with an upstream's own error. SERVFAIL, REFUSED, FORMERR and NOTIMP are noted in
 * the cache, and the client gets a cached answer instead if there is one. */
void lookup_relay_error(struct lookup *lookup, const struct message *response);

/* Notes the failure in the cache, and ends the lookup with a cached answer if there is one, or else
 * with SERVFAIL and `error`. `text` is a constant, or NULL. */
void lookup_fail(struct lookup *lookup, enum failure_kind kind, enum edns_error error,
                 const char *text);

/* Handles a `stale` alarm: gives the client the cache's expired answer, while the lookup goes
 * on. */
void lookup_on_stale(struct alarm *alarm);

/* Handles a `deadline` alarm: gives the client a cached answer or SERVFAIL. A lookup that still
 * waits for the flood guard ends; any other goes on for the cache. */
void lookup_on_deadline(struct alarm *alarm);

/* validation.c: its way through the validator. */

/* Validates an upstream's response. True if it has ended and freed the lookup, or has parked a copy
 * of the response until `validation` is resumed. False, with `verdict` set, if another server may
 * do better: the caller must then ask one, or call validation_fail. */
bool validate_response(struct lookup *lookup, const struct message *response,
                       struct verdict *verdict);

/* Logs a bogus or unknown verdict, and ends the lookup as lookup_fail does. */
void validation_fail(struct lookup *lookup, const struct verdict *verdict);

/* The `route_for` handler of a lookup's validation: where the keys for `name` are fetched. The
 * route points into the lookup. */
struct route validation_route_for(struct validation *validation, const struct name *name);

/* The `scope_of` of a lookup's `validation`. */
uint64_t validation_scope_of(struct validation *validation, const struct route *route);

/* The `is_exempt` handler of a lookup's validation: true if a rule turns validation off for
 * `name`. */
bool validation_is_exempt(struct validation *validation, const struct name *name);

/* lookup_ask.c and forward.c: its way upstream. */

/* Sends `query`, which is not kept, by the lookup's route. On success the lookup goes on from the
 * loop, and frees itself. False if no server is left or a limit is reached: the caller must then
 * end it. */
bool lookup_send(struct lookup *lookup, const struct message *query);

/* Calls lookup_send with the query that the lookup kept. It is also false if lookup_follow_policy
 * is. */
bool lookup_ask(struct lookup *lookup);

/* The flood guard's `proceed`: answers the ticket's lookup from the cache, sends it upstream, or
 * fails it. */
void lookup_on_turn(struct flood_ticket *ticket, bool may_ask);
