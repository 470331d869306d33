/* Proves from NSEC or NSEC3 ranges that a name, a type or a closer match does not exist. */
#include "dnsweir/dnssec/denial.h"

/* A name, and the record that holds its position. */
struct finding {
    const struct nsec_range *range; /* NULL: none is known */
    bool is_own;
    struct canonical_position position;
    uint8_t bytes[POSITION_SIZE_MAX];
};

static void look_for(struct finding *finding, const struct denial *denial, const struct name *name)
{
    finding->range = NULL;
    finding->is_own = false;
    if (denial->hashing == NULL)
        finding->position = position_of_name(finding->bytes, name);
    else if (--*denial->hashes_left >= 0 && nsec3_hash(finding->bytes, name, denial->hashing))
        finding->position = (struct canonical_position){finding->bytes, NSEC3_HASH_SIZE};
    else
        return;
    finding->range = denial->find(denial->ranges, finding->position);
    finding->is_own =
        finding->range != NULL && position_compare(finding->range->owner, finding->position) == 0;
}

static void use(struct proof *proof, const struct nsec_range *range)
{
    for (size_t i = 0; i < proof->range_count; i++) {
        if (proof->ranges[i] == range)
            return;
    }
    proof->ranges[proof->range_count++] = range;
}

static bool is_parent_side(const struct nsec_range *range)
{
    return nsec_range_has_type(range, DNS_TYPE_NS) && !nsec_range_has_type(range, DNS_TYPE_SOA);
}

/* What lies below its owner belongs to another zone, or to another name (RFC 6840 section 4.1). */
static bool ends_authority(const struct nsec_range *range)
{
    return is_parent_side(range) || nsec_range_has_type(range, DNS_TYPE_DNAME);
}

static bool has_any_data(const struct nsec_range *range)
{
    for (unsigned type = 1; type < DNS_TYPE_META_FIRST; type++) {
        if (type != DNS_TYPE_RRSIG && type != DNS_TYPE_NSEC &&
            nsec_range_has_type(range, (uint16_t)type))
            return true;
    }
    return range->types_size > 0 && range->types_size > 2U + range->types[1];
}

static bool denies_type(const struct nsec_range *range, const struct name *name, uint16_t type)
{
    if (nsec_range_has_type(range, type) || nsec_range_has_type(range, DNS_TYPE_CNAME) ||
        (type == DNS_TYPE_ANY && has_any_data(range)))
        return false;
    /* The root has no parent to speak for it. */
    if (type == DNS_TYPE_DS)
        return !nsec_range_has_type(range, DNS_TYPE_SOA) || name->size == 1;
    return !is_parent_side(range);
}

static size_t shared_labels(struct canonical_position a, struct canonical_position b)
{
    size_t labels = 0;

    for (size_t i = 0; i < a.size && i < b.size && a.bytes[i] == b.bytes[i]; i++)
        labels += a.bytes[i] == 0;
    return labels;
}

static bool is_below(struct canonical_position position, struct canonical_position ancestor)
{
    return position.size > ancestor.size &&
           memcmp(position.bytes, ancestor.bytes, ancestor.size) == 0;
}

/* For a name without an NSEC of its own. PROOF_NO_DATA is for an empty non-terminal. */
static enum proof_kind nsec_says(const struct finding *finding)
{
    const struct nsec_range *range = finding->range;

    if (range == NULL || finding->is_own ||
        (is_below(finding->position, range->owner) && ends_authority(range)))
        return PROOF_NONE;
    return is_below(range->next, finding->position) ? PROOF_NO_DATA : PROOF_NO_MATCH;
}

static struct proof no_match(const struct nsec_range *no_closer, size_t encloser_labels)
{
    return (struct proof){.kind = PROOF_NO_MATCH,
                          .opt_out = no_closer->opt_out,
                          .is_expanded = true,
                          .encloser_labels = encloser_labels,
                          .no_closer = no_closer,
                          .ranges = {no_closer},
                          .range_count = 1};
}

static struct proof nsec_find_encloser(const struct finding *finding)
{
    enum proof_kind kind = nsec_says(finding);

    if (kind != PROOF_NO_MATCH)
        return (struct proof){
            .kind = kind, .ranges = {finding->range}, .range_count = kind != PROOF_NONE};
    size_t with_owner = shared_labels(finding->position, finding->range->owner);
    size_t with_next = shared_labels(finding->position, finding->range->next);
    return no_match(finding->range, with_owner > with_next ? with_owner : with_next);
}

/* From the top down, so that the random labels of a long name cost no hashes. */
static struct proof nsec3_find_encloser(const struct denial *denial, const struct name *name,
                                        const struct finding *of_name)
{
    const struct nsec_range *encloser = NULL;
    size_t count = name_label_count(name);
    struct finding of_ancestor;
    struct name ancestor;

    for (size_t labels = name_label_count(denial->zone); labels <= count; labels++) {
        const struct finding *finding = labels == count ? of_name : &of_ancestor;
        name_ancestor(&ancestor, name, labels);
        if (labels < count)
            look_for(&of_ancestor, denial, &ancestor);
        if (finding->is_own && ends_authority(finding->range))
            break;
        if (finding->range != NULL && !finding->is_own && encloser != NULL) {
            struct proof proof = no_match(finding->range, labels - 1);
            use(&proof, encloser);
            return proof;
        }
        encloser = finding->is_own ? finding->range : NULL;
    }
    return (struct proof){0};
}

static void consider_wildcard(struct proof *proof, const struct denial *denial,
                              const struct name *name, uint16_t type)
{
    struct finding finding;
    struct name wildcard;

    name_wildcard(&wildcard, name, proof->encloser_labels);
    look_for(&finding, denial, &wildcard);
    if (finding.range == NULL)
        return;
    if (finding.is_own) {
        if (denies_type(finding.range, &wildcard, type))
            proof->kind = PROOF_NO_DATA;
    } else if (denial->hashing != NULL || nsec_says(&finding) == PROOF_NO_MATCH) {
        proof->kind = PROOF_NO_NAME;
    } else if (nsec_says(&finding) == PROOF_NO_DATA) {
        proof->kind = PROOF_NO_DATA;
    }
    use(proof, finding.range);
}

struct proof denial_prove(const struct denial *denial, const struct name *name, uint16_t type)
{
    struct finding finding;

    look_for(&finding, denial, name);
    if (finding.is_own) {
        return (struct proof){.kind = denies_type(finding.range, name, type) ? PROOF_NO_DATA
                                                                             : PROOF_NONE,
                              .own = finding.range,
                              .ranges = {finding.range},
                              .range_count = 1};
    }
    struct proof proof = denial->hashing == NULL ? nsec_find_encloser(&finding)
                                                 : nsec3_find_encloser(denial, name, &finding);
    if (proof.kind == PROOF_NO_MATCH)
        consider_wildcard(&proof, denial, name, type);
    return proof;
}

struct proof denial_prove_expansion(const struct denial *denial, const struct name *name,
                                    size_t encloser_labels)
{
    struct finding finding;
    struct name next_closer;

    name_ancestor(&next_closer, name, encloser_labels + 1);
    look_for(&finding, denial, denial->hashing == NULL ? name : &next_closer);
    if (finding.range == NULL || finding.is_own)
        return (struct proof){0};
    struct proof proof = denial->hashing == NULL ? nsec_find_encloser(&finding)
                                                 : no_match(finding.range, encloser_labels);
    return proof.kind == PROOF_NO_MATCH && proof.encloser_labels == encloser_labels
               ? proof
               : (struct proof){0};
}

struct proof denial_find_expansion(const struct denial *denial, const struct name *name)
{
    struct proof proof = {0};

    for (size_t labels = name_label_count(denial->zone);
         proof.kind == PROOF_NONE && labels < name_label_count(name); labels++)
        proof = denial_prove_expansion(denial, name, labels);
    return proof;
}
