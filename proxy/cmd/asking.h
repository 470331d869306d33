/* For commands that ask the policy's default group, one query at a time, and wait for the response.
 */
#pragma once

#include "dnsweir/upstream/upstream.h"

struct asking;

/* Sets up the upstreams of `policy`, which must outlive the result, and starts the log for their
 * warnings. Returns NULL on failure. */
struct asking *asking_open(const struct policy *policy);

/* Closes the upstreams and stops the log. `asking` may be NULL. */
void asking_close(struct asking *asking);

/* Sends `query`, and waits. Calls `take` with the response, or with each of a zone transfer, which
 * is valid during that call. Returns false with `*failure` set if the last response never came. */
bool asking_ask(struct asking *asking, const struct message *query,
                void (*take)(void *context, const struct message *response), void *context,
                enum upstream_failure *failure);
