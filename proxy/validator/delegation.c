/* Judges anchors, DS sets and their denials, and matches DNSKEY sets against them. */
#include "delegation.h"

static struct judgement bogus(const struct fault *fault)
{
    return (struct judgement){.standing = STANDING_BOGUS, .fault = fault};
}

/* `*why_none` tells what was wrong, in case no record is kept. */
static void keep_if_usable(struct ds_set *ds, const uint8_t *data, size_t size, bool sha1,
                           const struct fault **why_none)
{
    if (size <= KEY_HEADER_SIZE || !algorithm_is_supported(data[DS_ALGORITHM], sha1))
        return;
    *why_none = &fault_digest;
    if (digest_size(data[DS_DIGEST_TYPE]) == 0 || ds->count == DS_SET_MAX)
        return;
    /* One of the wrong size stays, and matches no key. */
    struct ds *kept = &ds->records[ds->count++];
    kept->size = size <= DS_SIZE_MAX ? size : KEY_HEADER_SIZE;
    memcpy(kept->data, data, kept->size);
}

static struct judgement judge_usable(const struct ds_set *ds, const struct fault *why_none,
                                     uint32_t ttl)
{
    if (ds->count == 0)
        return (struct judgement){.standing = STANDING_INSECURE, .fault = why_none, .ttl = ttl};
    return (struct judgement){.standing = STANDING_SECURE, .ttl = ttl};
}

struct judgement judge_anchor(struct ds_set *ds, const struct trust_point *point, bool sha1)
{
    const struct fault *why_none = &fault_algorithm;
    bool trusts_any = false;

    ds->count = 0;
    for (const struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        trusts_any |= key_is_trusted(key);
        if (key_is_trusted(key))
            keep_if_usable(ds, key->ds.data, key->ds.size, sha1, &why_none);
    }
    /* With every key revoked, RFC 5011 would stop validating. Failing is the safer way. */
    return trusts_any ? judge_usable(ds, why_none, TTL_CAP) : bogus(&fault_anchor_mismatch);
}

static struct judgement judge_ds_records(struct ds_set *ds, struct checker *checker,
                                         struct keyring *parent, struct rrset *set)
{
    struct rrset_cursor cursor = rrset_open(checker->view, set, RRSET_RECORDS);
    const struct fault *fault = checker_verify_literal(checker, parent, set);
    const struct fault *why_none = &fault_algorithm;

    if (fault != NULL)
        return bogus(fault);
    ds->count = 0;
    for (struct record record; rrset_next(&cursor, &record);)
        keep_if_usable(ds, cursor.in.wire + record.data, record.end - record.data, checker->sha1,
                       &why_none);
    return judge_usable(ds, why_none, set->ttl);
}

static struct judgement judge_ds_denial(struct checker *checker, struct evidence *evidence,
                                        struct keyring *parent)
{
    const struct fault *fault = evidence_gather(evidence, checker, parent);
    struct judgement judgement = {.standing = STANDING_INSECURE,
                                  .ttl = rrset_view_ttl(checker->view)};

    if (fault != NULL)
        return bogus(fault);
    if (evidence->has_too_many_iterations) {
        judgement.fault = &fault_iterations;
        return judgement;
    }
    struct proof proof = denial_prove(&evidence->denial, &checker->view->end, DNS_TYPE_DS);
    if (proof.kind == PROOF_NONE)
        return bogus(evidence_fault(evidence));
    if (!proof.opt_out && (proof.own == NULL || !nsec_range_has_type(proof.own, DNS_TYPE_NS)))
        judgement.standing = proof.is_expanded ? STANDING_ABSENT : STANDING_INSIDE;
    return judgement;
}

struct judgement judge_ds(struct ds_set *ds, struct checker *checker, struct evidence *evidence,
                          struct keyring *parent)
{
    struct rrset_view *view = checker->view;
    struct rrset *first = view->first;

    if (first == NULL)
        return judge_ds_denial(checker, evidence, parent);
    if (first->type == DNS_TYPE_DS)
        return judge_ds_records(ds, checker, parent, first);

    /* An alias is no zone cut. A replayed one gains nothing: only the parent's keys then count. */
    struct rrset *alias = first->dname != NULL ? first->dname : first;
    const struct fault *fault = checker_verify(checker, parent, alias);
    return fault != NULL ? bogus(fault)
                         : (struct judgement){.standing = STANDING_INSIDE, .ttl = alias->ttl};
}

static bool is_named_by(const struct ds_set *ds, struct checker *checker,
                        const struct keyring *keys, const struct zone_key *key)
{
    bool has_better_than_sha1 = false;

    /* No attacker can add to the anchors, and each may be for another key. */
    for (size_t i = 0; i < ds->count && !keys->is_anchored; i++)
        has_better_than_sha1 |= ds->records[i].data[DS_DIGEST_TYPE] != DIGEST_SHA1;
    for (const struct ds *record = ds->records; record < ds->records + ds->count; record++) {
        uint8_t type = record->data[DS_DIGEST_TYPE];
        /* RFC 4509 section 3. */
        if (load16(record->data) != key->tag || (type == DIGEST_SHA1 && has_better_than_sha1))
            continue;
        if (--checker->hashes_left >= 0 && ds_names_key(record, &keys->zone, key->data, key->size))
            return true;
    }
    return false;
}

static const struct fault *verify_keys(const struct ds_set *ds, struct checker *checker,
                                       struct keyring *keys)
{
    const struct fault *fault = &fault_ds_mismatch;
    bool has_entry = false;

    for (struct zone_key *key = keys->keys; key < keys->keys + keys->count; key++) {
        if (!is_named_by(ds, checker, keys, key))
            continue;
        key->may_sign = dnskey_is_for_zone(key->data, key->size);
        has_entry |= key->may_sign;
        fault = &fault_no_zone_key;
    }
    if (has_entry)
        fault = checker_verify_literal(checker, keys, checker->view->first);
    for (struct zone_key *key = keys->keys; key < keys->keys + keys->count; key++)
        key->may_sign = dnskey_is_for_zone(key->data, key->size);
    if (keys->is_anchored && (fault == &fault_ds_mismatch || fault == &fault_no_key))
        return &fault_anchor_mismatch;
    return fault == &fault_unsigned ? &fault_keys_unsigned : fault;
}

struct judgement judge_dnskeys(const struct ds_set *ds, struct checker *checker, bool is_anchored,
                               uint32_t clock_behind_until)
{
    struct rrset *set = checker->view->first;

    if (set == NULL || set->type != DNS_TYPE_DNSKEY)
        return bogus(&fault_no_dnskey);
    struct keyring *keys = keyring_new(checker->view, set);
    if (keys == NULL)
        return (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_overloaded};
    keys->is_anchored = is_anchored;
    keys->clock_behind_until = clock_behind_until;

    const struct fault *fault = verify_keys(ds, checker, keys);
    if (fault != NULL) {
        keyring_release(keys);
        return bogus(fault);
    }
    keys->clock_behind_until = checker->clock_behind_until;
    return (struct judgement){.standing = STANDING_SECURE, .keys = keys, .ttl = set->ttl};
}
