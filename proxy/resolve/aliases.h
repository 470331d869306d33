/* An answer that is put together from several: aliases, and what the policy finds for their target.
 */
#pragma once

#include "answer.h"

#include "dnsweir/dns/builder.h"
#include "dnsweir/policy/match/response_check.h"

/* Makes the message in `so_far`, whose last alias is still to be followed, the request's chain. It
 * lies in resolver.chain until a lookup copies it. False if it has failed or is too large. */
bool aliases_keep(struct request *request, const struct writer *so_far);

/* Adds the aliases of a relayed answer to the request's chain, up to the one that leads to
 * `target`. It writes to resolver.reply. False if none leads there, or they are too large. */
bool aliases_take(struct request *request, const struct answer *answer, const struct name *target);

/* Forgets the chain, but not how many links were followed. */
static inline void aliases_drop(struct request *request)
{
    request->aliases = (struct alias_chain){.links = request->aliases.links};
}

/* Sets up the check of a relayed answer, which may continue the request's chain. `asked` is room
 * for a name, which the check borrows. */
void aliases_begin_check(struct response_check *check, struct request *request,
                         const struct answer *answer, struct name *asked);

/* Replaces `answer` with one of the proxy's own that starts with the request's chain, which it must
 * have, and sets `builder` up to continue it. */
void aliases_begin_answer(const struct request *request, struct answer *answer,
                          struct builder *builder);
