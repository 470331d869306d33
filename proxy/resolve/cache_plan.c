/* Derives a query's cache scope, its validation and its AD bit from its flags and its route. */
#include "cache_plan.h"

uint64_t scope_for(const struct resolver *resolver, const struct route *route, bool is_validated)
{
    const struct policy *policy = resolver->policy;
    const union address *original = route->original;
    uint64_t scope = policy->groups[route->group].identity ^
                     (is_validated ? policy->dnssec.identity +
                                         ((uint64_t)trust_store_epoch(resolver->trust_store) << 16)
                                   : 0);

    /* Discovery must never wait for a fetch that waits for it. */
    scope += route->is_for_discovery;
    if (original == NULL)
        return scope;
    scope += (uint64_t)address_port(original) << 32;
    return cache_scope(resolver->cache, scope, address_bytes(original),
                       address_byte_count(original));
}

/* Keys may come from the server that the client asked, though the answer does not. */
static uint64_t scope_of_original(struct request *request)
{
    const struct policy *policy = request->resolver->policy;

    for (size_t group = 0; group < policy->group_count; group++) {
        const union address *original =
            policy->groups[group].has_original ? original_server(request) : NULL;
        if (original != NULL)
            return scope_for(request->resolver,
                             &(struct route){.group = group, .original = original}, false);
    }
    return 0;
}

uint64_t answer_scope_for(struct request *request, const struct route *route, bool is_validated)
{
    const struct policy *policy = request->resolver->policy;
    uint64_t scope = scope_for(request->resolver, route, is_validated);

    if (!is_validated || !policy->diverts)
        return scope;
    if (request->may_be_intercepted && route->original == NULL)
        scope += scope_of_original(request);
    if (policy->routes_by_asker) {
        struct policy_query asker = request_for_policy(request, NULL);
        scope += policy_routes_of(policy, &asker);
    }
    return scope;
}

/* A recursive question for records that a zone can hold and sign. */
static bool is_ordinary(const struct message *query)
{
    return (query->flags & DNS_FLAG_RD) != 0 && query->class == DNS_CLASS_IN &&
           query->type != DNS_TYPE_RRSIG &&
           (!type_is_meta(query->type) || query->type == DNS_TYPE_ANY);
}

/* Nothing but the question can have shaped the answer. */
static bool is_bare(const struct policy *policy, const struct message *query)
{
    return query->plain_end == DNS_HEADER_SIZE + query->question_size && !query->opt_is_inside &&
           (query->flags & DNS_FLAG_Z) == 0 &&
           (query->edns.options_size == 0 ||
            !edns_has_options_to_copy(&query->edns, policy->edns.passed));
}

struct cache_plan cache_plan_for(struct request *request, const struct message *query,
                                 const struct route *route, bool is_exempt)
{
    const struct policy *policy = request->resolver->policy;
    bool dnssec_ok = request->question.dnssec_ok;
    bool checks_itself = (query->flags & DNS_FLAG_CD) != 0;
    struct cache_plan plan = {.is_exempt = is_exempt};
    struct relay_options *relay = &plan.relay;

    relay->is_opaque = route->untouched || message_is_opaque(query);
    relay->skips_policy = message_is_transaction(query);
    if (!relay->is_opaque && is_ordinary(query)) {
        plan.is_built = true;
        relay->is_validated = policy->dnssec.validate && !checks_itself && !is_exempt;
        plan.is_cached = policy->cache.size > 0 && is_bare(policy, query);
        plan.scope = answer_scope_for(request, route, relay->is_validated);
        plan.kind = (uint8_t)(relay->is_validated ? CACHED_VALIDATED
                                                  : (dnssec_ok ? CACHED_WITH_DO : 0) |
                                                        (checks_itself ? CACHED_WITH_CD : 0));
    }
    /* RFC 6840 section 5.8. Where dnsweir validates, AD is only ever its own word. */
    bool asks_for_ad = dnssec_ok || (request->question.flags & DNS_FLAG_AD) != 0;
    relay->hides_ad = policy->dnssec.validate && !relay->is_opaque
                          ? !relay->is_validated || !asks_for_ad
                          : plan.is_built && !asks_for_ad;
    relay->strips_dnssec = request->reply.do_is_cleared || (relay->is_validated && !dnssec_ok);
    return plan;
}
