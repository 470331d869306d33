/* For commands that ask the policy's default group, one query at a time, and wait for the response.
 */
#pragma once

#include "dnsweir/upstream/upstream.h"

struct asking;

/* Also starts the log, for warnings. The policy outlives it. NULL on failure. */
struct asking *asking_open(const struct policy *policy);

/* Takes NULL too. */
void asking_close(struct asking *asking);

/* Calls `take` with the response, or with each of a zone transfer, which is valid during that call.
 * False, with `*failure`, if the last response never came. */
bool asking_ask(struct asking *asking, const struct message *query,
                void (*take)(void *context, const struct message *response), void *context,
                enum upstream_failure *failure);
