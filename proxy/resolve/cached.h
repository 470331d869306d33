/* What goes into the cache, and how it comes out. Each function writes to resolver.scratch, and a
 * message that it gives is resolver.stored: both last until the next such call. */
#pragma once

#include "route.h"

/* A flag of a validated answer that is stored, which restore_nxdomain takes off again. */
enum { STORED_AS_COMPACT_DENIAL = DNS_FLAG_Z };

/* The ID of a built answer whose aliases are complete and lead to no special-use zone, so that only
 * a rule could overrule it. Any other has the ID 0. */
enum { STORED_ID_ORDINARY = 1 };

/* Looks the query up under the plan's key. A plan that does not cache always misses. Unless the
 * state is CACHE_MISS or CACHE_FAILURE, resolver.stored is the answer. */
struct cache_hit cached_find(struct resolver *resolver, const struct cache_plan *plan,
                             const struct message *query);

/* Builds the answer from an upstream's NOERROR or NXDOMAIN that is not validated, and caches it if
 * the plan says so and it is fit to be kept. Returns resolver.stored; or `response` itself if no
 * answer can be built from it, as from a referral; or NULL if its aliases loop. */
const struct message *cached_store_plain(struct resolver *resolver, const struct cache_plan *plan,
                                         const struct message *response);

/* Writes what is wanted of the view, with these flags, to resolver.stored, and keeps it if the plan
 * says so. It borrows the options of the view's message. False if it is too large. */
bool cached_store(struct resolver *resolver, const struct cache_plan *plan, struct rrset_view *view,
                  uint16_t flags, enum edns_error error);

/* Makes an answer from cached proofs (RFC 8198), in resolver.stored. False if they do not suffice.
 */
bool synthesise(struct request *request, const struct forwarding *forwarding,
                const struct message *query);

/* Keeps the proofs and the wildcard of a validated response for synthesise. */
void synthesis_learn(struct resolver *resolver, uint64_t scope, struct rrset_view *view,
                     const struct verdict *verdict, uint16_t flags);
