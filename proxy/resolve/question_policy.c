/* The stage that decides a query by its question. */
#include "query_log.h"
#include "stages.h"

enum stage_result apply_policy(struct request *request, const struct message *query,
                               struct decision *decision, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    struct policy_query asked = request_for_policy(request, &query->name);

    if (request->protocol->truncates && !message_is_opaque(query))
        asked.udp_size = query->edns.udp_size > 0 ? query->edns.udp_size : 1;
    *decision = policy_decide(resolver->policy, &asked);
    request_follow_decision(request, decision);
    if (decision->do_bit != DO_BIT_PASS) {
        stats_count(resolver->stats, COUNT_DO_BIT);
        top_clients_add(&resolver->do_bit_clients, &request->origin.client, 1);
        log_do_bit(request, &query->name, decision);
    }
    if (decision_is_formerr(decision))
        return answer_error(answer, request, DNS_FORMERR, EDE_NONE, NULL);
    if (decision->by != DECIDED_BY_DEFAULT)
        log_decision(request, &query->name, decision, NULL);
    return STAGE_NEXT;
}
