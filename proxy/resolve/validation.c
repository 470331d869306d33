/* A lookup's way through the validator: waiting for keys, trying other servers, and the result. */
#include "cached.h"
#include "dns64.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/response_check.h"

#include <stdlib.h>

enum { PARKED_BYTES_MAX = 8 << 20 };

static struct lookup *lookup_of(struct validation *validation)
{
    return CONTAINER_OF(validation, struct lookup, validation);
}

/* As for the client's own type, but for DS, which rules take for the parent's business. */
static struct decision decide(struct lookup *lookup, const struct name *name)
{
    struct policy_query query = request_for_policy(&lookup->request, name);

    query.is_for_keys = true;
    if (query.type == DNS_TYPE_DS)
        query.type = DNS_TYPE_DNSKEY;
    return policy_decide(lookup->request.resolver->policy, &query);
}

/* A zone may be blocked while a name in it is not: its keys then come from that name's upstream. */
struct route validation_route_for(struct validation *validation, const struct name *name)
{
    struct lookup *lookup = lookup_of(validation);
    struct message query;

    if (lookup->forwarding.is_own) {
        struct route fixed = lookup->forwarding.route;
        fixed.avoided = 0;
        return fixed;
    }
    struct decision decision = decide(lookup, name);
    if (decision.action != ACTION_FORWARD) {
        lookup_question(lookup, &query);
        decision = decide(lookup, &query.name);
    }
    return route_to_group(&lookup->request, decision.group);
}

uint64_t validation_scope_of(struct validation *validation, const struct route *route)
{
    return scope_for(lookup_of(validation)->request.resolver, route, true);
}

bool validation_is_exempt(struct validation *validation, const struct name *name)
{
    return decide(lookup_of(validation), name).is_insecure;
}

static void park(struct lookup *lookup, const struct message *response)
{
    struct resolver *resolver = lookup->request.resolver;

    if (response->wire == lookup->parked)
        return;
    resolver->parked_bytes -= lookup->parked_size;
    free(lookup->parked);
    lookup->parked =
        resolver->parked_bytes + response->size <= PARKED_BYTES_MAX ? malloc(response->size) : NULL;
    lookup->parked_size = lookup->parked != NULL ? response->size : 0;
    resolver->parked_bytes += lookup->parked_size;
    if (lookup->parked != NULL) {
        memcpy(lookup->parked, response->wire, response->size);
    } else {
        stats_count(resolver->stats, COUNT_OVERLOADED);
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, NULL);
    }
}

void validation_fail(struct lookup *lookup, const struct verdict *verdict)
{
    bool is_bogus = verdict->security == SECURITY_BOGUS;
    char zone[NAME_TEXT_SIZE];

    name_to_text(verdict->zone.wire, zone);
    LOG(LEVEL_WARNING, is_bogus ? "dnssec_bogus" : "dnssec_unchecked", LOG_TEXT("zone", zone),
        LOG_TEXT("cause", verdict->fault->cause));
    if (is_bogus)
        stats_count(lookup->request.resolver->stats, COUNT_DNSSEC_BOGUS);
    lookup->forwarding.plan.is_cached &= !verdict->is_provisional;
    lookup_fail(lookup, is_bogus ? FAILURE_FINAL : FAILURE_SILENCE, verdict->fault->error,
                verdict->fault->cause);
}

/* An AAAA query under an anchor is first asked without CD: see keep_query. */
static bool lacks_checking_disabled(const struct lookup *lookup)
{
    const struct anchor_set *anchors = &lookup->request.resolver->policy->dnssec.anchors;
    struct message query;

    lookup_question(lookup, &query);
    return (query.flags & DNS_FLAG_CD) == 0 && anchor_for(anchors, &query.name) != NULL;
}

/* True if it lacked CD, and has it from now on. */
static bool adds_checking_disabled(struct lookup *lookup)
{
    if (!lacks_checking_disabled(lookup))
        return false;
    store16(lookup->query + HEADER_FLAGS,
            (size_t)load16(lookup->query + HEADER_FLAGS) | DNS_FLAG_CD);
    return true;
}

static void start_dns64(struct lookup *lookup)
{
    struct rrset_view *view = &lookup->request.resolver->view;
    struct decision decision = decide(lookup, &view->message->name);

    if (!lookup->forwarding.is_own && decision.action == ACTION_FORWARD)
        dns64_start(lookup, view, &decision);
}

/* False if another query may do better. */
static bool reject(struct lookup *lookup, const struct verdict *verdict)
{
    if (!verdict->blames_response) {
        validation_fail(lookup, verdict);
        return true;
    }
    if (!adds_checking_disabled(lookup))
        lookup->forwarding.route.avoided |= lookup->waiter.answered_by;
    if (lookup->bogus == NULL && (lookup->bogus = malloc(sizeof *verdict)) != NULL)
        *lookup->bogus = *verdict;
    return false;
}

static void pass(struct lookup *lookup, const struct verdict *verdict)
{
    struct resolver *resolver = lookup->request.resolver;
    struct rrset_view *view = &resolver->view;
    bool is_secure = verdict->security == SECURITY_SECURE;
    enum edns_error error = verdict->fault != NULL ? verdict->fault->error : EDE_NONE;
    uint16_t flags =
        (uint16_t)(DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA | (is_secure ? DNS_FLAG_AD : 0) |
                   (verdict->is_compact_denial ? STORED_AS_COMPACT_DENIAL : 0) | verdict->rcode);

    lookup->forwarding.plan.is_cached &= !verdict->is_provisional;
    if (dns64_applies(lookup->dns64, view)) {
        if (dns64_store(lookup->dns64, view)) {
            stats_count(resolver->stats, COUNT_DNSSEC_INSECURE);
            lookup_relay(lookup, &resolver->stored, EDE_NONE);
            return;
        }
        /* The A records may just have changed, or not have come. */
        lookup->forwarding.plan.is_cached = false;
    }
    stats_count(resolver->stats, is_secure ? COUNT_DNSSEC_SECURE : COUNT_DNSSEC_INSECURE);
    if (lookup->forwarding.plan.is_cached)
        synthesis_learn(resolver, lookup->forwarding.plan.scope, view, verdict, flags);
    if (!cached_store(resolver, &lookup->forwarding.plan, view, flags, error)) {
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, "the answer is too large");
        return;
    }
    lookup_relay(lookup, &resolver->stored, error);
}

/* Nothing in it is checked, so only the code and the options go on. */
static void pass_error(struct lookup *lookup, const struct message *response)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    uint16_t rcode = (response->flags & DNS_FLAG_TC) != 0 ? DNS_SERVFAIL : response->rcode;
    struct message bare;

    lookup_question(lookup, &bare);
    message_begin(&out, DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA | (rcode & DNS_RCODE_MASK),
                  &bare.name, bare.type);
    message_parse(&bare, wire, out.size);
    bare.rcode = rcode;
    bare.edns.options = response->edns.options;
    bare.edns.options_size = response->edns.options_size;
    lookup_relay_error(lookup, &bare);
}

static bool has_dname_to_check(struct resolver *resolver, const struct message *response)
{
    return response->rcode == DNS_YXDOMAIN && (response->flags & DNS_FLAG_TC) == 0 &&
           rrset_view_read(&resolver->view, response) && resolver->view.overflowing != NULL;
}

/* As validate_response, for one that has nothing to check. */
static bool take_error(struct lookup *lookup, const struct message *response,
                       struct verdict *verdict)
{
    static const struct fault failed = {EDE_OTHER,
                                        "the upstream failed, and could not be asked again"};

    if (lookup->bogus != NULL) {
        *verdict = *lookup->bogus;
        return reject(lookup, verdict);
    }
    /* The upstream's own validator may have rejected what the proxy's accepts. */
    if (response->rcode == DNS_SERVFAIL && adds_checking_disabled(lookup)) {
        *verdict = (struct verdict){.security = SECURITY_UNKNOWN, .fault = &failed, .zone.size = 1};
        return false;
    }
    pass_error(lookup, response);
    return true;
}

/* What follows an alias may be bogus without harm, if a rule answers for its target instead. True
 * if resolver.view now ends there. That holds for this client alone, so it is not cached. */
static bool cut_at_redirect(struct lookup *lookup, const struct message *response)
{
    struct resolver *resolver = lookup->request.resolver;
    struct policy_query query = request_for_policy(&lookup->request, &response->name);
    struct response_check check;
    struct finding finding;

    response_check_init(&check, resolver->policy, &query, response);
    return !lookup->forwarding.is_own &&
           response_check_answer(&check, false, &finding) == FINDING_REDIRECT &&
           rrset_view_read(&resolver->view, response) &&
           rrset_view_cut(&resolver->view, &finding.name);
}

/* The way out finishes a client's chain, but nothing would finish one of the proxy's own. */
static bool read_view(struct lookup *lookup, const struct message *response)
{
    struct rrset_view *view = &lookup->request.resolver->view;

    if (lookup->ends_at_redirect && cut_at_redirect(lookup, response))
        return true;
    if (!rrset_view_read(view, response))
        return false;
    view->is_unfinished &= !lookup->forwarding.is_own && response->type != DNS_TYPE_NSEC;
    return true;
}

bool validate_response(struct lookup *lookup, const struct message *response,
                       struct verdict *verdict)
{
    static const struct fault inconsistent = {EDE_BOGUS, "its aliases loop, fork or are too many"};
    struct resolver *resolver = lookup->request.resolver;

    if (!message_is_answer(response) && !has_dname_to_check(resolver, response))
        return take_error(lookup, response, verdict);
    if (!lookup_follow_policy(lookup) && lookup->forwarding.is_own) {
        lookup_fail(lookup, FAILURE_SILENCE, EDE_OTHER, NULL);
        return true;
    }
    lookup->validation.allows_dns64 =
        response->type == DNS_TYPE_AAAA && lacks_checking_disabled(lookup);
    lookup->validation.since = lookup->request.received_at;
    lookup->validation.is_greedy = lookup->forwarding.route.is_greedy;
    if (read_view(lookup, response))
        validator_check(resolver->validator, &lookup->validation, &resolver->view, verdict);
    else
        *verdict = (struct verdict){.security = SECURITY_BOGUS,
                                    .fault = &inconsistent,
                                    .zone = response->name,
                                    .blames_response = true};

    if ((verdict->security == SECURITY_BOGUS || verdict->security == SECURITY_UNKNOWN) &&
        !lookup->ends_at_redirect && cut_at_redirect(lookup, response)) {
        lookup->ends_at_redirect = true;
        validator_check(resolver->validator, &lookup->validation, &resolver->view, verdict);
    }

    bool holds = verdict->security == SECURITY_SECURE || verdict->security == SECURITY_INSECURE;
    if (verdict->may_be_dns64)
        start_dns64(lookup);
    if (verdict->security == SECURITY_PENDING ||
        (holds && dns64_applies(lookup->dns64, &resolver->view) && dns64_waits(lookup->dns64)))
        park(lookup, response);
    else if (holds)
        pass(lookup, verdict);
    else
        return reject(lookup, verdict);
    return true;
}
