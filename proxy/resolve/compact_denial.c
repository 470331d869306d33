/* The stage that undoes a compact denial. A signer uses one only for a query with DO, which the
 * validator sets for every client (RFC 9824 section 5). */
#include "cached.h"
#include "stages.h"

void restore_nxdomain(const struct request *request, const struct answer *answer)
{
    struct message *stored = &request->resolver->stored;

    if (answer->response != stored || (stored->flags & STORED_AS_COMPACT_DENIAL) == 0)
        return;
    stored->flags &= (uint16_t)~STORED_AS_COMPACT_DENIAL;
    if (!request->question.dnssec_ok) {
        stored->rcode = DNS_NXDOMAIN;
        stored->flags |= DNS_NXDOMAIN;
    }
}
