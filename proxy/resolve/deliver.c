/* A response's last step to its client, wherever it came from. */
#include "lookup.h"

#include "dnsweir/validator/telemetry.h"

/* It asks the policy of now, so that a reload also reaches cached answers and those under way. */
static bool is_blocked(struct request *request, const struct message *response,
                       struct decision *verdict, struct name *culprit)
{
    const struct policy *policy = request->resolver->policy;

    if ((!policy->blocks_names && policy->rebinding_exceptions == NULL) || request->opaque ||
        request->type == DNS_TYPE_AXFR || request->type == DNS_TYPE_IXFR)
        return false;
    struct policy_query query = request_for_policy(request, &response->name);
    return policy_blocks_response(policy, &query, response, verdict, culprit);
}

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

/* RFC 8509 section 2. */
static bool fails_sentinel(const struct request *request, const struct message *response)
{
    bool expects_trust = false;
    uint32_t tag = 0;

    return request->is_validated && (response->flags & DNS_FLAG_AD) != 0 &&
           request->chain == NULL &&
           (request->type == DNS_TYPE_A || request->type == DNS_TYPE_AAAA) &&
           sentinel_read(&response->name, &tag, &expects_trust) &&
           expects_trust != trusts_root_key(request->resolver, tag);
}

bool deliver(struct request *request, const struct message *response, enum edns_error error)
{
    struct decision verdict;
    struct name culprit;
    struct name name;

    if (is_blocked(request, response, &verdict, &culprit) &&
        name_from_wire(&name, request->question, request->question_size, &(size_t){0})) {
        log_decision(request, &name, &verdict, name_equal(&name, &culprit) ? NULL : &culprit);
        return answer_locally(request, &name, &verdict);
    }
    if (fails_sentinel(request, response))
        reply_error(request, DNS_SERVFAIL, EDE_NONE);
    else if (request->chain != NULL)
        answer_with_target(request, response, error);
    else
        reply_relay(request, response, error);
    return false;
}
