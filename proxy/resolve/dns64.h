/* A DNS64 upstream's made-up addresses for a name in a signed zone (RFC 6147 section 5.5).
 *
 * Nobody signs them, so each is confirmed instead: the name has provably no AAAA record, and the
 * address is one of its validated A records inside a prefix that the same route gives for
 * ipv4only.arpa (RFC 7050). */
#pragma once

#include "lookup.h"

/* Notes the unsigned AAAA records that `view` ends with as `lookup->dns64`, and looks up the
 * prefixes and the A records in the decision's group. That overwrites the resolver's view and
 * buffers. Without memory nothing is noted. */
void dns64_start(struct lookup *lookup, struct rrset_view *view, const struct decision *decision);

/* True if the validated `view` says that the name of those addresses has no AAAA record. Takes NULL
 * too. */
bool dns64_applies(const struct dns64 *dns64, const struct rrset_view *view);

/* True if its lookups are under way. The lookup's validation is then resumed when they have ended.
 */
bool dns64_waits(struct dns64 *dns64);

/* As cached_store, for the aliases of such a view and the addresses that are confirmed, without AD.
 * False, with the view intact, if none is. */
bool dns64_store(const struct dns64 *dns64, const struct rrset_view *view);

/* Lookups that are under way go on for the cache. Takes NULL too. */
void dns64_free(struct dns64 *dns64);

/* True if the cache shows that the route has a DNS64 prefix. It overwrites resolver.scratch. */
bool dns64_is_known(struct resolver *resolver, const struct forwarding *forwarding);
