/* The stage that lets a client find out which of the root's keys are trusted (RFC 8509 section 2).
 */
#include "dnsweir/validator/telemetry.h"
#include "stages.h"

static bool trusts_root_key(const struct resolver *resolver, uint32_t tag)
{
    static const struct name root = {.size = 1};
    const struct anchor *anchor = anchor_for(&resolver->policy->dnssec.anchors, &root);
    struct trust_point point = {0};

    if (anchor != NULL)
        trust_store_get(resolver->trust_store, anchor, &point);
    for (size_t i = 0; i < point.count; i++) {
        if (key_tag_of(&point.keys[i]) == tag && key_is_trusted(&point.keys[i]))
            return true;
    }
    return false;
}

void check_sentinel(const struct request *request, struct answer *answer)
{
    uint16_t type = request->question.type;
    bool expects_trust = false;
    uint32_t tag = 0;

    if (answer->kind == ANSWER_RELAYED && answer->relay.is_validated &&
        (answer->response->flags & DNS_FLAG_AD) != 0 && request->aliases.wire == NULL &&
        type_is_address(type) && sentinel_read(&answer->response->name, &tag, &expects_trust) &&
        expects_trust != trusts_root_key(request->resolver, tag))
        answer_error(answer, request, DNS_SERVFAIL, EDE_NONE, NULL);
}
