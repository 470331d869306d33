/* Picks a zone's proofs out of a response, verifies them, and offers them to denial_prove. */
#include "evidence.h"

/* Records from two versions of a zone may overlap; then the name's own counts. */
static const struct nsec_range *find(const void *ranges, struct canonical_position position)
{
    const struct evidence *evidence = ranges;
    const struct nsec_range *found = NULL;

    for (size_t i = 0; i < evidence->count; i++) {
        const struct nsec_range *range = &evidence->readings[i].range;
        if (nsec_range_holds(range, position) &&
            (found == NULL || position_compare(range->owner, position) == 0))
            found = range;
    }
    return found;
}

/* The first decides the kind and the parameters. */
static void add(struct evidence *evidence, const struct rrset_view *view, const struct rrset *set)
{
    struct nsec_range_reading *reading = &evidence->readings[evidence->count];
    const struct nsec3_parameters *hashing =
        set->type == DNS_TYPE_NSEC3 ? &reading->parameters : NULL;
    struct denial *denial = &evidence->denial;
    struct record record = rrset_first(view, set);

    if (set->count != 1 ||
        !nsec_range_read(reading, view->message->wire, &record, &set->owner, denial->zone))
        return;
    if (evidence->count == 0)
        denial->hashing = hashing;
    evidence->count += hashing == NULL || denial->hashing == NULL
                           ? hashing == denial->hashing
                           : nsec3_parameters_equal(hashing, denial->hashing);
}

const struct fault *evidence_gather(struct evidence *evidence, struct checker *checker,
                                    struct keyring *keys)
{
    evidence->denial = (struct denial){&keys->zone, NULL, find, evidence, &checker->hashes_left};
    evidence->count = 0;
    RRSET_VIEW_FOR_EACH (set, checker->view) {
        struct name signer = {0};
        if (!set->is_wanted || set->section != DNS_AUTHORITY || set->type == DNS_TYPE_SOA)
            continue;
        find_signer(checker->view, set, &keys->zone, &keys->zone, &signer);
        if (signer.size == 0 || evidence->count == EVIDENCE_MAX)
            continue;
        const struct fault *fault = checker_verify_literal(checker, keys, set);
        if (fault != NULL)
            return fault;
        add(evidence, checker->view, set);
    }
    evidence->has_too_many_iterations = evidence->denial.hashing != NULL &&
                                        evidence->denial.hashing->iterations > NSEC3_ITERATIONS_MAX;
    return evidence->count == 0 ? &fault_no_proof : NULL;
}

const struct fault *evidence_fault(const struct evidence *evidence)
{
    return *evidence->denial.hashes_left < 0 ? &fault_too_much_work : &fault_bad_proof;
}
