/* The policy's two looks at a query: at its question, and at the answer that came for it. */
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

/* It asks the policy of now, so that a reload also reaches cached answers and those under way. */
static bool is_blocked(struct request *request, const struct answer *answer,
                       struct decision *verdict, struct name *culprit)
{
    const struct policy *policy = request->resolver->policy;

    if ((!policy->blocks_names && policy->rebinding_exceptions == NULL) ||
        answer->kind != ANSWER_RELAYED || answer->relay.is_opaque ||
        request->question.type == DNS_TYPE_AXFR || request->question.type == DNS_TYPE_IXFR)
        return false;
    struct policy_query query = request_for_policy(request, &answer->response->name);
    return policy_blocks_response(policy, &query, answer->response, verdict, culprit);
}

enum stage_result apply_policy_to_answer(struct request *request, struct answer *answer)
{
    const struct question *question = &request->question;
    struct decision verdict;
    struct name culprit;
    struct name name;

    /* A list's sinkhole may be an alias, whose target's answer is checked in turn. */
    while (is_blocked(request, answer, &verdict, &culprit) &&
           name_from_wire(&name, question->wire, question->size, &(size_t){0})) {
        assert(action_is_local(verdict.action));
        log_decision(request, &name, &verdict, name_equal(&name, &culprit) ? NULL : &culprit);
        if (answer_locally(request, &name, &verdict, answer) == STAGE_PENDING)
            return STAGE_PENDING;
    }
    return STAGE_NEXT;
}
