/* Reads list files. */
#pragma once

#include "dnsweir/policy/match/name_set.h"
#include "loader.h"

/* Adds the file at `node` to the policy's lists, unless it is there. False after reporting why not.
 */
bool load_list(struct loader *loader, const struct node *node, uint16_t *index);
