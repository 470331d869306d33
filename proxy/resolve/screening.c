/* The stages that turn a query away before the policy's rules see it: access, rate and format. */
#include "query_log.h"
#include "stages.h"

bool resolver_admits(struct resolver *resolver, const struct origin *origin,
                     const struct protocol *protocol)
{
    const struct policy *policy = resolver->policy;

    if (policy_admits_address(policy, &origin->client) ||
        (resolver->interfaces != NULL &&
         policy_admits_interface(policy,
                                 interfaces_find(resolver->interfaces, origin->interface)->name)))
        return true;
    stats_count(resolver->stats, COUNT_DENIED);
    log_turned_away(resolver, &origin->client, protocol, "refuse", "allow");
    return false;
}

enum stage_result check_access(const struct request *request, const struct message *query,
                               struct answer *answer)
{
    /* A listener may have asked this too, but a connection can be older than the policy. */
    if (resolver_admits(request->resolver, &request->origin, request->protocol))
        return STAGE_NEXT;

    /* The address may be forged, so the reply is never larger than the query. */
    size_t with_error =
        DNS_HEADER_SIZE + query->question_size + EDNS_OPT_SIZE + EDNS_OPTION_HEADER_SIZE + 2;
    return answer_error(answer, request, DNS_REFUSED,
                        with_error <= query->size ? EDE_PROHIBITED : EDE_NONE, NULL);
}

enum stage_result limit_rate(const struct request *request, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    const struct rate_limit_config *config = &resolver->policy->rate_limit;

    if (config->queries_per_second == 0 || !request->protocol->can_be_spoofed ||
        rate_limiter_admits(resolver->limiter, config, &request->origin.client,
                            request->received_at))
        return STAGE_NEXT;
    bool slips = config->slip != 0 && ++resolver->excess_queries % config->slip == 0;
    stats_count(resolver->stats, COUNT_RATE_LIMITED);
    log_turned_away(resolver, &request->origin.client, request->protocol,
                    slips ? "truncate" : "drop", "rate_limit");
    return slips ? answer_truncated(answer, request) : answer_nothing(answer);
}

static bool makes_sense(const struct message *query, const struct protocol *protocol)
{
    if (query->question_size == 0 && message_is_plain_query(query))
        return false;
    return !protocol->carries_keepalive || query->edns.keepalive == KEEPALIVE_ABSENT ||
           query->edns.keepalive == KEEPALIVE_EMPTY;
}

enum stage_result check_format(const struct request *request, const struct message *query,
                               bool is_well_formed, struct answer *answer)
{
    if (is_well_formed && query->edns.version != 0)
        return answer_error(answer, request, DNS_BADVERS, EDE_NONE, NULL);
    if (!is_well_formed || !makes_sense(query, request->protocol)) {
        stats_count(request->resolver->stats, COUNT_MALFORMED);
        return answer_error(answer, request, DNS_FORMERR, EDE_NONE, NULL);
    }
    /* Such opcodes (IQUERY, STATUS, DSO) are obsolete or end at this hop. */
    if (query->question_size == 0)
        return answer_error(answer, request, DNS_NOTIMP, EDE_NONE, NULL);
    /* RFC 9824 section 3.5. */
    if (query->type == DNS_TYPE_NXNAME && message_is_plain_query(query))
        return answer_error(answer, request, DNS_FORMERR, EDE_INVALID_QUERY_TYPE, NULL);
    return STAGE_NEXT;
}
