/* The verdict on a whole response: the worst of those on its sets and on its denial. */
#include "trust.h"

#include "dnsweir/log/log.h"

struct check {
    struct validator *validator;
    struct validation *validation;
    struct rrset_view *view;
    struct verdict *verdict;
};

static bool goes_on(const struct check *check)
{
    return check->verdict->security == SECURITY_SECURE ||
           check->verdict->security == SECURITY_INSECURE;
}

static void mark_insecure(const struct check *check, const struct fault *fault)
{
    check->verdict->security = SECURITY_INSECURE;
    if (check->verdict->fault == NULL)
        check->verdict->fault = fault;
}

static void mark_bogus(const struct check *check, const struct keyring *keys,
                       const struct name *home, const struct fault *fault)
{
    check->verdict->security = SECURITY_BOGUS;
    check->verdict->fault = fault;
    check->verdict->zone = keys->zone;
    check->verdict->blames_response = true;
    trust_doubt(check->validator, check->validation->scope, &keys->zone, home);
}

/* The name whose zone speaks for these records: DS is the parent's. */
static void find_home(struct name *home, const struct name *owner, uint16_t type)
{
    if (type == DNS_TYPE_DS)
        name_parent(home, owner);
    else
        *home = *owner;
}

/* NULL, with the verdict marked, if nothing there is to be checked. */
static const struct anchor *anchor_of(const struct check *check, const struct name *home)
{
    const struct anchor *anchor = anchor_for(&check->validator->config->anchors, home);

    if (anchor != NULL && check->validation->handlers->is_exempt(check->validation, home)) {
        check->verdict->is_provisional = true;
        anchor = NULL;
    }
    if (anchor == NULL)
        mark_insecure(check, NULL);
    return anchor;
}

/* The keys of the zone that `name` is in; or NULL, with the verdict marked. */
static struct keyring *keys_for(const struct check *check, const struct anchor *anchor,
                                const struct name *name)
{
    struct trust trust = trust_walk(check->validator, check->validation, anchor, name);

    if (trust.security == SECURITY_INSECURE) {
        mark_insecure(check, trust.fault);
    } else if (trust.security != SECURITY_SECURE) {
        check->verdict->security = trust.security;
        check->verdict->fault = trust.fault;
        if (trust.zone != NULL)
            check->verdict->zone = *trust.zone;
    }
    return trust.keys;
}

static const struct fault *check_expansion(const struct check *check, struct keyring *keys,
                                           const struct rrset *set)
{
    struct checker *checker = &check->validator->checker;
    struct evidence *evidence = &check->validator->evidence;
    const struct fault *fault = evidence_gather(evidence, checker, keys);

    if (fault != NULL)
        return fault;
    if (evidence->has_too_many_iterations) {
        mark_insecure(check, &fault_iterations);
        return NULL;
    }
    struct proof proof =
        denial_prove_expansion(&evidence->denial, &set->owner, checker_signed_labels(checker, set));
    if (proof.kind == PROOF_NONE)
        return evidence_fault(evidence);
    if (proof.opt_out) {
        mark_insecure(check, NULL);
    } else if (set == check->view->first) {
        check->verdict->is_from_wildcard = true;
        check->verdict->encloser_labels = proof.encloser_labels;
    }
    return NULL;
}

static void check_set(const struct check *check, struct rrset *set)
{
    struct checker *checker = &check->validator->checker;
    struct name signer = {0};
    struct name home;

    find_home(&home, &set->owner, set->type);
    const struct anchor *anchor = anchor_of(check, &home);
    if (anchor == NULL)
        return;
    find_signer(check->view, set, &home, &anchor->zone, &signer);
    struct keyring *keys = keys_for(check, anchor, signer.size != 0 ? &signer : &home);
    if (keys == NULL)
        return;
    const struct fault *fault = checker_verify(checker, keys, set);
    if (fault == NULL && checker_is_expanded(checker, set))
        fault = check_expansion(check, keys, set);
    if (fault != NULL)
        mark_bogus(check, keys, &home, fault);
}

static const struct fault *check_proof(const struct check *check, const struct evidence *evidence)
{
    const struct rrset_view *view = check->view;
    struct proof proof = denial_prove(&evidence->denial, &view->end, view->message->type);
    bool denies_name = view->message->rcode == DNS_NXDOMAIN;

    /* Compact denial, with its rcode restored (RFC 9824). */
    if (denies_name && proof.own != NULL && nsec_range_has_type(proof.own, DNS_TYPE_NXNAME))
        return NULL;
    /* Some servers take an empty non-terminal for a name that is not there. */
    if (denies_name && proof.kind == PROOF_NO_DATA && evidence->denial.hashing == NULL) {
        check->verdict->rcode = DNS_NOERROR;
        return NULL;
    }
    if (proof.opt_out)
        mark_insecure(check, NULL);
    if (denies_name ? proof.kind == PROOF_NO_NAME : proof.kind == PROOF_NO_DATA || proof.opt_out)
        return NULL;
    return evidence_fault(evidence);
}

static void check_denial(const struct check *check)
{
    struct checker *checker = &check->validator->checker;
    struct evidence *evidence = &check->validator->evidence;
    struct rrset_view *view = check->view;
    struct name signer = {0};
    struct name home;

    find_home(&home, &view->end, view->message->type);
    const struct anchor *anchor = anchor_of(check, &home);
    if (anchor == NULL)
        return;
    /* The proofs may be for a wildcard in an alias's zone, so only the SOA names the signer. */
    if (view->soa != NULL)
        find_signer(view, view->soa, &home, &anchor->zone, &signer);
    struct keyring *keys = keys_for(check, anchor, signer.size != 0 ? &signer : &home);
    if (keys == NULL)
        return;
    const struct fault *fault =
        view->soa != NULL ? checker_verify_literal(checker, keys, view->soa) : NULL;
    if (fault == NULL)
        fault = evidence_gather(evidence, checker, keys);
    if (fault == NULL && evidence->has_too_many_iterations)
        mark_insecure(check, &fault_iterations);
    else if (fault == NULL)
        fault = check_proof(check, evidence);
    if (fault != NULL)
        mark_bogus(check, keys, &home, fault);
}

static bool is_verified(const struct check *check, const struct rrset *set)
{
    return check->validator->checker.verified[set - check->view->sets].keys != NULL;
}

static void check_answers(const struct check *check)
{
    RRSET_VIEW_FOR_EACH (set, check->view) {
        if (goes_on(check) && set->is_wanted && set->section == DNS_ANSWER && set->dname == NULL)
            check_set(check, set);
    }
    /* An unsigned DNAME vouches for nothing: it may sit above an anchor. */
    RRSET_VIEW_FOR_EACH (set, check->view) {
        if (!goes_on(check) || !set->is_wanted || set->dname == NULL)
            continue;
        set->ttl = (uint32_t)earlier(set->ttl, set->dname->ttl);
        if (!is_verified(check, set->dname))
            check_set(check, set);
    }
}

static void conclude(const struct check *check)
{
    const struct checker *checker = &check->validator->checker;
    struct verdict *verdict = check->verdict;

    if (checker->clock_behind_until != 0) {
        LOG(LEVEL_WARNING, "dnssec_clock_behind",
            LOG_TEXT("remedy", "set the clock; until then no answer counts as secure"));
        verdict->security = SECURITY_INSECURE;
        verdict->is_provisional = true;
    }
    RRSET_VIEW_FOR_EACH (set, check->view) {
        const struct keyring *keys = checker->verified[set - check->view->sets].keys;
        verdict->signers[set - check->view->sets] = keys != NULL ? &keys->zone : NULL;
        if (keys == NULL && set->section == DNS_AUTHORITY && verdict->security == SECURITY_SECURE)
            set->is_wanted = false;
    }
}

void validator_check(struct validator *validator, struct validation *validation,
                     struct rrset_view *view, struct verdict *verdict)
{
    const struct check check = {validator, validation, view, verdict};

    memset(verdict, 0, offsetof(struct verdict, signers));
    verdict->security = SECURITY_SECURE;
    verdict->rcode = view->has_data ? DNS_NOERROR : view->message->rcode;
    checker_begin(&validator->checker, view, validator->config->sha1);
    check_answers(&check);
    if (goes_on(&check) && !view->has_data)
        check_denial(&check);
    if (goes_on(&check))
        conclude(&check);
}
