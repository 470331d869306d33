/* The verdict on a whole response: the worst of those on its sets and on its denial. */
#include "trust.h"
#include "trust_node.h"

#include "dnsweir/log/log.h"

#include <time.h>

struct check {
    struct validator *validator;
    struct validation *validation;
    struct rrset_view *view;
    struct verdict *verdict;
    uint32_t now; /* on the wall clock */
    uint32_t clock_behind_until;
    bool is_pending;

    /* For each set of the answer section, and for the denial: the keys to check it with, or NULL.
     */
    struct keyring *keys[RRSET_VIEW_SETS_MAX];
    struct keyring *denial_keys;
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
    /* Neither a made-up address nor a DNAME from above the zone casts doubt on its keys. */
    if (!check->verdict->may_be_dns64 && name_within(home, &keys->zone))
        trust_doubt(check->validator, check->validation,
                    anchor_for(&check->validator->config->anchors, home), &keys->zone, home);
}

/* The name whose zone speaks for these records: DS is the parent's. */
static void find_home(struct name *home, const struct name *owner, uint16_t type)
{
    if (type == DNS_TYPE_DS)
        name_parent(home, owner);
    else
        *home = *owner;
}

/* As find_signer, for the denial. Its proofs name the signer only if they cannot be those for a
 * wildcard in an alias's zone. */
static void find_denier(const struct rrset_view *view, const struct name *home,
                        const struct name *top, struct name *signer)
{
    const struct rrset *end = view->sets + view->set_count;

    if (view->soa != NULL) {
        find_signer(view, view->soa, home, top, signer);
        return;
    }
    for (const struct rrset *set = view->sets; set < end; set++) {
        if (set->is_wanted && set->section == DNS_ANSWER && claims_wildcard(view, set))
            return;
    }
    for (const struct rrset *set = view->sets; set < end; set++) {
        if (set->is_wanted && set->section == DNS_AUTHORITY)
            find_signer(view, set, home, top, signer);
    }
}

/* The keys for what is said about `home`; or NULL, with the check or its verdict marked. `set`
 * is NULL for the denial. */
static struct keyring *find_keys(struct check *check, const struct name *home,
                                 const struct rrset *set)
{
    const struct anchor *anchor = anchor_for(&check->validator->config->anchors, home);
    struct name signer = {0};

    if (anchor == NULL || check->validation->handlers->is_exempt(check->validation, home)) {
        check->verdict->is_provisional |= anchor != NULL;
        mark_insecure(check, NULL);
        return NULL;
    }
    if (set != NULL)
        find_signer(check->view, set, home, &anchor->zone, &signer);
    else
        find_denier(check->view, home, &anchor->zone, &signer);

    const struct trust_goal goal = {anchor, signer.size != 0 ? &signer : home, signer.size != 0,
                                    check->now};
    struct trust trust = trust_walk(check->validator, check->validation, &goal);
    if (trust.clock_behind_until != 0)
        check->clock_behind_until = trust.clock_behind_until;
    if (trust.security == SECURITY_INSECURE) {
        mark_insecure(check, trust.fault);
    } else if (trust.security == SECURITY_PENDING && !trust.has_yielded) {
        check->is_pending = true;
    } else if (trust.security != SECURITY_SECURE) {
        check->verdict->security = trust.security;
        check->verdict->fault = trust.fault;
        if (trust.zone != NULL)
            check->verdict->zone = *trust.zone;
    }
    return trust.keys;
}

static void find_keys_for_set(struct check *check, const struct rrset *set)
{
    struct name home;

    find_home(&home, &set->owner, set->type);
    check->keys[set - check->view->sets] = find_keys(check, &home, set);
}

static bool is_answer(const struct rrset *set)
{
    return set->is_wanted && set->section == DNS_ANSWER;
}

static bool needs_denial(const struct rrset_view *view)
{
    return !view->has_data && view->overflowing == NULL && !view->is_unfinished;
}

/* A walk that has to wait does not stop the others, so all of their keys are fetched at once. No
 * signature of the response is checked before every key is there, so none is checked twice. */
static void find_all_keys(struct check *check)
{
    struct rrset_view *view = check->view;
    struct name home;

    RRSET_VIEW_FOR_EACH (set, view) {
        check->keys[set - view->sets] = NULL;
        if (goes_on(check) && is_answer(set) && set->dname == NULL)
            find_keys_for_set(check, set);
    }
    /* An unsigned DNAME vouches for nothing: it may sit above an anchor. */
    RRSET_VIEW_FOR_EACH (set, view) {
        if (goes_on(check) && !check->is_pending && is_answer(set) && set->dname != NULL &&
            check->keys[set->dname - view->sets] == NULL)
            find_keys_for_set(check, set);
    }
    find_home(&home, &view->end, view->message->type);
    if (goes_on(check) && !check->is_pending && view->overflowing != NULL &&
        check->keys[view->overflowing - view->sets] == NULL)
        check->keys[view->overflowing - view->sets] = find_keys(check, &home, view->overflowing);
    check->denial_keys =
        goes_on(check) && needs_denial(view) ? find_keys(check, &home, NULL) : NULL;

    if (goes_on(check) && check->is_pending)
        check->verdict->security = SECURITY_PENDING;
    else if (check->verdict->security != SECURITY_PENDING)
        list_remove(&check->validation->link);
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

static bool redirects(struct rrset_view *view, const struct rrset *dname)
{
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->dname == dname)
            return true;
    }
    return dname == view->overflowing;
}

static void check_set(const struct check *check, struct keyring *keys, struct rrset *set)
{
    struct checker *checker = &check->validator->checker;
    /* A wildcard's DNAME would rewrite names differently for each question (RFC 4592 section 4.4).
     */
    const struct fault *fault = set->type == DNS_TYPE_DNAME && redirects(check->view, set)
                                    ? checker_verify_literal(checker, keys, set)
                                    : checker_verify(checker, keys, set);
    struct name home;

    if (fault == NULL && checker_is_expanded(checker, set))
        fault = check_expansion(check, keys, set);
    if (fault == NULL)
        return;
    check->verdict->may_be_dns64 =
        fault == &fault_unsigned && set->type == DNS_TYPE_AAAA && check->validation->allows_dns64;
    find_home(&home, &set->owner, set->type);
    mark_bogus(check, keys, &home, fault);
}

/* True if the evidence shows a delegation without DS at or above `home`. Some servers deny a name
 * in such a zone with the parent's records. */
static bool is_below_unsigned_cut(const struct evidence *evidence, const struct name *home)
{
    struct name cut = *home;

    for (; cut.size > evidence->denial.zone->size; name_parent(&cut, &cut)) {
        struct proof proof = denial_prove(&evidence->denial, &cut, DNS_TYPE_DS);
        if (proof.kind == PROOF_NO_DATA && !proof.is_expanded && proof.own != NULL &&
            nsec_range_has_type(proof.own, DNS_TYPE_NS))
            return true;
    }
    return false;
}

static const struct fault *check_proof(const struct check *check, const struct evidence *evidence,
                                       const struct name *home)
{
    const struct rrset_view *view = check->view;
    struct proof proof = denial_prove(&evidence->denial, &view->end, view->message->type);
    bool denies_name = view->message->rcode == DNS_NXDOMAIN;

    bool is_compact =
        !proof.is_expanded && proof.own != NULL && nsec_range_has_type(proof.own, DNS_TYPE_NXNAME);

    /* RFC 9824. An upstream may have restored the rcode already. */
    if (is_compact && denies_name)
        return NULL;
    check->verdict->is_compact_denial = is_compact;
    /* Some servers take an empty non-terminal for a name that is not there. */
    if (denies_name && proof.kind == PROOF_NO_DATA && evidence->denial.hashing == NULL) {
        check->verdict->rcode = DNS_NOERROR;
        return NULL;
    }
    if (proof.opt_out)
        mark_insecure(check, NULL);
    if (denies_name ? proof.kind == PROOF_NO_NAME : proof.kind == PROOF_NO_DATA || proof.opt_out)
        return NULL;
    if (!is_below_unsigned_cut(evidence, home))
        return evidence_fault(evidence);
    mark_insecure(check, NULL);
    return NULL;
}

static void check_denial(const struct check *check)
{
    struct checker *checker = &check->validator->checker;
    struct evidence *evidence = &check->validator->evidence;
    struct rrset_view *view = check->view;
    struct keyring *keys = check->denial_keys;
    struct name home;

    find_home(&home, &view->end, view->message->type);
    const struct fault *fault =
        view->soa != NULL ? checker_verify_literal(checker, keys, view->soa) : NULL;
    if (fault == NULL)
        fault = evidence_gather(evidence, checker, keys);
    if (fault == NULL && evidence->has_too_many_iterations)
        mark_insecure(check, &fault_iterations);
    else if (fault == NULL)
        fault = check_proof(check, evidence, &home);
    if (fault != NULL)
        mark_bogus(check, keys, &home, fault);
}

static void check_answers(const struct check *check)
{
    RRSET_VIEW_FOR_EACH (set, check->view) {
        struct keyring *keys = check->keys[set - check->view->sets];
        if (goes_on(check) && keys != NULL)
            check_set(check, keys, set);
    }
    RRSET_VIEW_FOR_EACH (set, check->view) {
        if (set->is_wanted && set->dname != NULL)
            set->ttl = (uint32_t)earlier(set->ttl, set->dname->ttl);
    }
}

static void conclude(const struct check *check)
{
    const struct checker *checker = &check->validator->checker;
    struct verdict *verdict = check->verdict;

    if (checker->clock_behind_until != 0 || check->clock_behind_until != 0) {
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

static unsigned count_signatures(struct rrset_view *view)
{
    unsigned count = 0;

    RRSET_VIEW_FOR_EACH (set, view) {
        struct rrset_cursor cursor = rrset_open(view, set, RRSET_SIGNATURES);
        for (struct record record; set->is_wanted && rrset_next(&cursor, &record);)
            count++;
    }
    return count;
}

void validator_check(struct validator *validator, struct validation *validation,
                     struct rrset_view *view, struct verdict *verdict)
{
    struct check check = {validator, validation, view, verdict, .now = (uint32_t)time(NULL)};

    assert(list_is_empty(&validation->link));
    memset(verdict, 0, offsetof(struct verdict, signers));
    verdict->security = SECURITY_SECURE;
    verdict->rcode = view->has_data || view->is_unfinished ? DNS_NOERROR : view->message->rcode;
    trust_nodes_trim(validator);
    find_all_keys(&check);
    if (goes_on(&check) && trust_yields(validator, validation, count_signatures(view)))
        verdict->security = SECURITY_PENDING;
    if (goes_on(&check)) {
        checker_begin(&validator->checker, view, validator->config->sha1);
        check_answers(&check);
        if (goes_on(&check) && check.denial_keys != NULL)
            check_denial(&check);
        trust_charge(validator, validation, checker_work(&validator->checker));
    }
    if (goes_on(&check))
        conclude(&check);
}
