/* Reads list files. */
#pragma once

#include "dnsweir/policy/match/name_set.h"
#include "loader.h"

/* Reads the file that `node` names into the policy's lists, unless it is there, and stores its
 * number in `*index`. Returns false after reporting why not. */
bool load_list(struct loader *loader, const struct node *node, uint16_t *index);
