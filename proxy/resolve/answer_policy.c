/* The stages that hold an upstream's answer to the policy. They ask the policy of now, so that a
 * reload also reaches cached answers and those under way. */
#include "aliases.h"
#include "cached.h"
#include "query_log.h"
#include "stages.h"
#include "subquery.h"

#include "dnsweir/dns/service_binding.h"
#include "dnsweir/policy/match/response_check.h"

static bool is_for_policy(const struct answer *answer)
{
    return answer->kind == ANSWER_RELAYED && !answer->relay.skips_policy;
}

/* `asked` is room for a name, which the check borrows. */
static void begin_check(struct response_check *check, struct request *request,
                        const struct answer *answer, struct name *asked)
{
    struct policy_query query = request_for_policy(
        request, aliases_first_asked(request, asked) ? asked : &answer->response->name);

    response_check_init(check, request->resolver->policy, &query, answer->response);
}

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

    begin_check(&check, request, answer, &name);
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
    while (result == STAGE_DONE && is_for_policy(answer) && may_be_overruled(request, answer))
        result = overrule(request, answer);
    return result == STAGE_PENDING ? STAGE_PENDING : STAGE_NEXT;
}

/* Returns the bit `1 << section` of each section in which a record must change. */
static unsigned find_changes(struct response_check *check)
{
    struct reader in = message_records(check->response);
    unsigned changed = 0;

    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < check->response->counts[section]; i++) {
            struct record record = record_reread(&in);
            changed |= response_check_record(check, section, &record) != 0 ? 1U << section : 0;
        }
    }
    return changed;
}

/* A signature of what has changed would only fail. */
static bool is_void(const uint8_t *wire, const struct record *record, bool is_section_changed)
{
    uint16_t covered = record_set_type(wire, record);

    if (record->type != DNS_TYPE_RRSIG)
        return record->type == DNS_TYPE_OPT || record_signs_transaction(wire, record);
    return is_section_changed && (type_is_address(covered) || type_is_service_binding(covered));
}

static void write_filtered(struct writer *out, struct response_check *check, unsigned changed,
                           bool is_opaque)
{
    struct reader in = message_records(check->response);
    struct builder builder;

    builder_init_from(&builder, out, check->response);
    /* Only a signature made an opaque response's AD the client's business. */
    if (is_opaque || (changed & 1U << DNS_ANSWER) != 0)
        patch16(out, HEADER_FLAGS, check->response->flags & ~(size_t)DNS_FLAG_AD);
    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < check->response->counts[section]; i++) {
            struct record record = record_reread(&in);
            unsigned verdict = response_check_record(check, section, &record);
            if (verdict == RECORD_DROPPED ||
                is_void(in.wire, &record, (changed & 1U << section) != 0))
                continue;
            if (verdict == 0)
                builder_add(&builder, section, in.wire, &record);
            else
                service_binding_add_without(&builder, section, in.wire, &record, verdict);
        }
    }
}

static void filter(struct request *request, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    struct writer out = {.wire = resolver->reply, .capacity = sizeof resolver->reply};
    struct response_check check;
    struct name asked;

    begin_check(&check, request, answer, &asked);
    unsigned changed = find_changes(&check);
    if (changed == 0)
        return;
    write_filtered(&out, &check, changed, answer->relay.is_opaque);

    const struct edns edns = answer->response->edns;
    if (out.failed || !message_parse(&resolver->stored,
                                     memcpy(resolver->scratch, out.wire, out.size), out.size)) {
        answer_error(answer, request, DNS_SERVFAIL, EDE_OTHER, NULL);
        return;
    }
    resolver->stored.edns.options = edns.options;
    resolver->stored.edns.options_size = edns.options_size;
    answer->response = &resolver->stored;
    answer->relay.is_opaque = false;
}

void filter_records(struct request *request, struct answer *answer)
{
    /* A secondary needs the signature of its SOA, and makes no use of the rest. */
    if (is_for_policy(answer) && answer->response->rcode <= DNS_RCODE_MASK &&
        !(answer->response->is_signed && answer->response->type == DNS_TYPE_SOA) &&
        (!answer_is_built(answer, request) || answer->response->type == DNS_TYPE_ANY ||
         type_is_service_binding(answer->response->type)))
        filter(request, answer);
}
