/* The stage that holds an upstream's answer to the policy. It asks the policy of now, so that a
 * reload also reaches cached answers and those under way. */
#include "aliases.h"
#include "cached.h"
#include "query_log.h"
#include "stages.h"
#include "subquery.h"

/* What the policy costs most answers: they have no alias, or no rule could apply to its target. */
static bool may_be_overruled(const struct request *request, const struct answer *answer)
{
    const struct policy *policy = request->resolver->policy;
    const struct message *response = answer->response;
    const uint8_t *first = response->wire + DNS_HEADER_SIZE + response->question_size;

    if (response->counts[DNS_ANSWER] == 0)
        return response->rcode == DNS_NXDOMAIN;
    if (policy->rebinding_exceptions != NULL || !answer_is_built(answer, request))
        return true;
    if (policy->rule_count == 0)
        return response->id != STORED_ID_ORDINARY;
    return !type_is_address(response->type) || load16(first) != (DNS_POINTER | DNS_HEADER_SIZE) ||
           load16(first + 2) != response->type;
}

static enum stage_result redirect(struct request *request, const struct finding *finding,
                                  struct answer *answer)
{
    const struct subquery target = {
        .name = &finding->name, .type = request->question.type, .decision = &finding->verdict};

    /* Without records, the finding is about the response's own name. */
    if (answer->response->counts[DNS_ANSWER] > 0 &&
        (request->aliases.links++ == ALIAS_LINKS_MAX ||
         !aliases_take(request, answer, &finding->name)))
        return answer_error(answer, request, DNS_SERVFAIL, EDE_OTHER,
                            "the aliases loop or are too many");
    return action_is_local(finding->verdict.action)
               ? answer_locally(request, &finding->name, &finding->verdict, answer)
               : subquery_start(request, &target, answer);
}

/* STAGE_NEXT if the answer may stay. */
static enum stage_result overrule(struct request *request, struct answer *answer)
{
    struct response_check check;
    struct finding finding;
    struct name name;

    aliases_begin_check(&check, request, answer, &name);
    enum finding_kind kind =
        response_check_answer(&check, answer_is_built(answer, request), &finding);
    if (kind == FINDING_NONE)
        return STAGE_NEXT;
    name_from_wire(&name, request->question.wire, request->question.size, &(size_t){0});
    if (finding.verdict.by != DECIDED_BY_DEFAULT)
        log_decision(request, &name, &finding.verdict,
                     name_equal(&name, &finding.name) ? NULL : &finding.name);
    if (kind == FINDING_REDIRECT)
        return redirect(request, &finding, answer);
    assert(action_is_local(finding.verdict.action));
    aliases_drop(request);
    return answer_locally(request, &name, &finding.verdict, answer);
}

enum stage_result apply_policy_to_answer(struct request *request, struct answer *answer)
{
    enum stage_result result = STAGE_DONE;

    /* What takes an answer's place may come from the cache, and is checked in turn. */
    while (result == STAGE_DONE && answer_is_for_policy(answer) &&
           may_be_overruled(request, answer))
        result = overrule(request, answer);
    return result == STAGE_PENDING ? STAGE_PENDING : STAGE_NEXT;
}
