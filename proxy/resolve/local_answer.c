/* The stage that carries out each action, and follows the policy's CNAMEs from one to the next. */
#include "aliases.h"
#include "draft.h"
#include "query_log.h"
#include "stages.h"
#include "subquery.h"

#include "dnsweir/dns/rotation.h"

/* Special-use zones never change, so they take RFC 6303's TTL. A rule may be gone in a minute. */
enum { SPECIAL_USE_TTL = 10800, RULE_TTL = 60 };

/* One name of the answer, and what the policy has decided for it. */
struct step {
    struct request *request;
    struct answer *answer;
    struct draft draft;
    size_t start; /* the size of the answer before anything was added for this name */
    struct name name;
    struct decision decision;
};

/* STAGE_NEXT if it has added an alias, and moved `name` on to its target. */
typedef enum stage_result action_handler(struct step *step);

static enum stage_result complete(struct step *step, uint16_t rcode)
{
    bool by_rule = step->decision.by == DECIDED_BY_RULE;
    bool is_block = by_rule && decision_withholds(&step->decision);

    /* The SOA is of class IN, and parsers reject it in a reply of another class. */
    if (step->answer->own.size == step->start && step->request->question.class == DNS_CLASS_IN)
        draft_add_soa(&step->draft, DNS_AUTHORITY);
    stats_count(step->request->resolver->stats, is_block  ? COUNT_BLOCKED
                                                : by_rule ? COUNT_LOCAL_ANSWERS
                                                          : COUNT_SPECIAL_USE);
    step->answer->rcode = rcode;
    step->answer->error = is_block ? EDE_BLOCKED : EDE_NONE;
    step->answer->error_text = step->decision.rule;
    return STAGE_DONE;
}

/* An alias has led here. */
static enum stage_result carry_out_forward(struct step *step)
{
    struct request *request = step->request;

    const struct subquery target = {
        .name = &step->name, .type = request->question.type, .decision = &step->decision};

    stats_count(request->resolver->stats, COUNT_LOCAL_ANSWERS);
    if (!aliases_keep(request, &step->answer->own))
        return answer_error(step->answer, request, DNS_SERVFAIL, EDE_OTHER,
                            "the aliases are too large");
    return subquery_start(request, &target, step->answer);
}

/* The client never asked for this name, so there is no query to pass. */
static enum stage_result carry_out_pass(struct step *step)
{
    return carry_out_forward(step);
}

static enum stage_result carry_out_nxdomain(struct step *step)
{
    return complete(step, DNS_NXDOMAIN);
}

static enum stage_result carry_out_nodata(struct step *step)
{
    return complete(step, DNS_NOERROR);
}

static enum stage_result carry_out_refuse(struct step *step)
{
    stats_count(step->request->resolver->stats,
                step->decision.by == DECIDED_BY_RULE ? COUNT_BLOCKED : COUNT_SPECIAL_USE);
    return answer_error(step->answer, step->request, DNS_REFUSED, EDE_PROHIBITED,
                        step->decision.rule);
}

static enum stage_result carry_out_drop(struct step *step)
{
    stats_count(step->request->resolver->stats, COUNT_DROPPED);
    return answer_nothing(step->answer);
}

static void rotate(const struct step *step)
{
    const struct question *question = &step->request->question;
    const struct writer *own = &step->answer->own;
    size_t counter =
        (2 * step->decision.rule_index + (question->type == DNS_TYPE_AAAA)) % LOCAL_TURNS;

    if (!own->failed && type_is_address(question->type))
        rotate_addresses(own->wire, DNS_HEADER_SIZE + (size_t)question->size,
                         step->request->resolver->local_turns[counter]++);
}

static enum stage_result carry_out_answer(struct step *step)
{
    if (draft_add_records(&step->draft, step->decision.records, &step->name))
        return STAGE_NEXT;
    rotate(step);
    return complete(step, DNS_NOERROR);
}

static enum stage_result carry_out_loopback(struct step *step)
{
    draft_add_loopback(&step->draft);
    return complete(step, DNS_NOERROR);
}

static enum stage_result carry_out_empty_zone(struct step *step)
{
    if (step->decision.zone_offset != 0)
        return complete(step, DNS_NXDOMAIN);
    draft_add_apex(&step->draft);
    return complete(step, DNS_NOERROR);
}

#define AS_HANDLER(ID, name, ...) carry_out_##name,

static enum stage_result carry_out(struct step *step)
{
    static action_handler *const handlers[ACTION_COUNT] = {ACTIONS(AS_HANDLER)};

    step->start = step->answer->own.size;
    step->draft.zone_offset = step->decision.zone_offset;
    step->draft.ttl = step->decision.by == DECIDED_BY_RULE ? RULE_TTL : SPECIAL_USE_TTL;
    return handlers[step->decision.action](step);
}

enum stage_result answer_locally(struct request *request, const struct name *name,
                                 const struct decision *decision, struct answer *answer)
{
    if (!action_is_local(decision->action))
        return STAGE_NEXT;

    /* Field by field, since an initialiser would clear the builder's table. */
    struct step step;
    step.request = request;
    step.answer = answer;
    step.draft.question = &request->question;
    step.draft.owner = name->wire;
    step.name = *name;
    step.decision = *decision;

    /* An UPDATE or NOTIFY would take an empty answer for success. */
    if ((request->question.flags & DNS_OPCODE_MASK) != 0 && decision->action != ACTION_DROP)
        return carry_out_refuse(&step);

    enum stage_result result;
    if (request->aliases.wire != NULL) {
        aliases_begin_answer(request, answer, &step.draft.builder);
    } else {
        answer_begin(answer, request, DNS_FLAG_AA | DNS_FLAG_RA);
        builder_init(&step.draft.builder, &answer->own, name->wire);
    }
    while ((result = carry_out(&step)) == STAGE_NEXT) {
        if (request->aliases.links++ == ALIAS_LINKS_MAX)
            return answer_error(answer, request, DNS_SERVFAIL, EDE_OTHER,
                                "the policy's CNAMEs form a loop");
        struct policy_query query = request_for_policy(request, &step.name);
        step.decision = policy_decide(request->resolver->policy, &query);
        if (decision_withholds(&step.decision))
            log_decision(request, name, &step.decision, &step.name);
    }
    return result;
}
