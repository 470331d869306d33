/* What names and denials tell the flood guard about where zones begin. */
#pragma once

#include "dnsweir/resolve/flood.h"

/* The suffixes that may be one owner's zone. Those above them belong to a registry, and limiting
 * them would hurt many zones for the sake of one. `offsets` and `count` are from name_split. */
struct flood_depths flood_depths_for(const struct name *name, const uint8_t *offsets, size_t count);

/* True if the name begins with a reversed address, as in a reverse zone or a DNSBL. Most such names
 * do not exist, and that is the answer which the client wants. */
bool name_is_address_lookup(const struct name *name);

/* The number of labels of the zone whose SOA denies the question's name. 0 if there is none. */
size_t denying_zone_labels(const struct message *response);
