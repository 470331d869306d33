/* Puts RRsets in canonical form, and verifies their RRSIGs with a memo of recent results. */
#include "checker.h"

#include "dnsweir/tls/memory.h"

#include <sodium.h>
#include <stdlib.h>
#include <time.h>

/* Per response: bounds against keys and proofs that are made to be costly (CVE-2023-50387, -50868).
 */
enum { SIGNATURES_MAX = 32, FAILURES_MAX = 8, HASHES_MAX = 600 };

/* At the most iterations, so many NSEC3 hashes take about as long as a signature check. */
enum { HASHES_PER_SIGNATURE = 32 };

enum { INCEPTION_SKEW = 15 * 60 };

/* From the type covered to the key tag. */
enum { SIGNATURE_HEADER_SIZE = 18 };

struct signature {
    const uint8_t *header;
    uint8_t algorithm;
    uint8_t labels;
    uint32_t original_ttl;
    uint32_t expiration;
    uint32_t inception;
    uint16_t tag;
    struct piece value;
    struct name signer;
};

void checker_begin(struct checker *checker, struct rrset_view *view, bool sha1)
{
    checker->view = view;
    checker->sha1 = sha1;
    checker->now = (uint32_t)time(NULL);
    checker->clock_behind_until = 0;
    checker->signatures_left = SIGNATURES_MAX;
    checker->failures_left = FAILURES_MAX;
    checker->hashes_left = HASHES_MAX;
    memset(checker->verified, 0, view->set_count * sizeof *checker->verified);
}

unsigned checker_work(const struct checker *checker)
{
    return (unsigned)(SIGNATURES_MAX - checker->signatures_left +
                      (HASHES_MAX - checker->hashes_left) / HASHES_PER_SIGNATURE);
}

static bool next_signature(struct rrset_cursor *cursor, struct signature *signature)
{
    for (struct record record; rrset_next(cursor, &record);) {
        struct reader in = {.wire = cursor->in.wire, .size = record.end, .at = record.data};
        signature->header = in.wire + in.at;
        read16(&in);
        signature->algorithm = read8(&in);
        signature->labels = read8(&in);
        signature->original_ttl = read32(&in);
        signature->expiration = read32(&in);
        signature->inception = read32(&in);
        signature->tag = read16(&in);
        if (in.failed || !name_from_wire(&signature->signer, in.wire, in.size, &in.at))
            continue;
        signature->value = (struct piece){in.wire + in.at, in.size - in.at};
        return true;
    }
    return false;
}

void find_signer(const struct rrset_view *view, const struct rrset *set, const struct name *home,
                 const struct name *top, struct name *signer)
{
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_SIGNATURES);

    for (struct signature signature; next_signature(&cursor, &signature);) {
        if (signature.signer.size > signer->size && name_within(home, &signature.signer) &&
            name_within(&signature.signer, top))
            *signer = signature.signer;
    }
}

bool claims_wildcard(const struct rrset_view *view, const struct rrset *set)
{
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_SIGNATURES);

    for (struct signature signature; next_signature(&cursor, &signature);) {
        if (signature.labels < name_label_count(&set->owner))
            return true;
    }
    return false;
}

static int compare_pieces(const void *left, const void *right)
{
    const struct piece *a = left;
    const struct piece *b = right;
    int order = memcmp(a->bytes, b->bytes, a->size < b->size ? a->size : b->size);

    return order != 0 ? order : (a->size > b->size) - (a->size < b->size);
}

/* Puts the records' data in `pieces`, in canonical form and order. False if they do not fit. */
static bool sort_records(struct checker *checker, const struct rrset *set)
{
    struct writer out = {.wire = checker->canonical, .capacity = sizeof checker->canonical};
    struct rrset_cursor cursor = rrset_open(checker->view, set, RRSET_RECORDS);
    struct piece *piece = checker->pieces;

    for (struct record record; rrset_next(&cursor, &record); piece++) {
        size_t start = out.size;
        record_write_canonical(&out, cursor.in.wire, &record);
        *piece = (struct piece){out.wire + start, out.size - start};
    }
    qsort(checker->pieces, set->count, sizeof *piece, compare_pieces);
    return !out.failed;
}

/* RFC 4034 section 3.1.8.1. */
static void write_signed_data(struct writer *out, const struct checker *checker,
                              const struct rrset *set, const struct signature *signature)
{
    struct name owner = set->owner;

    if (signature->labels < name_label_count(&owner))
        name_wildcard(&owner, &owner, signature->labels);
    write_bytes(out, signature->header, SIGNATURE_HEADER_SIZE);
    write_bytes(out, signature->signer.wire, signature->signer.size);
    for (const struct piece *piece = checker->pieces; piece < checker->pieces + set->count;
         piece++) {
        if (piece > checker->pieces && compare_pieces(piece - 1, piece) == 0)
            continue;
        write_bytes(out, owner.wire, owner.size);
        write16(out, set->type);
        write16(out, DNS_CLASS_IN);
        write32(out, signature->original_ttl);
        write16(out, piece->size);
        write_bytes(out, piece->bytes, piece->size);
    }
}

static bool key_verifies(struct checker *checker, struct zone_key *key, struct piece data,
                         struct piece value)
{
    const struct piece parts[] = {{key->data, key->size}, data, value};
    uint8_t digest[MEMO_DIGEST_SIZE];
    crypto_generichash_state state;

    crypto_generichash_init(&state, NULL, 0, sizeof digest);
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        crypto_generichash_update(&state, (const uint8_t *)&parts[i].size, sizeof parts[i].size);
        crypto_generichash_update(&state, parts[i].bytes, parts[i].size);
    }
    crypto_generichash_final(&state, digest, sizeof digest);

    size_t slot = load16(digest) % MEMO_SLOTS;
    if (memcmp(checker->memo[slot].digest, digest, sizeof digest) != 0) {
        struct public_key *parsed = zone_key_parse(key);
        bool holds = parsed != NULL &&
                     public_key_verifies(parsed, data.bytes, data.size, value.bytes, value.size);
        /* A check that failed for want of memory would otherwise condemn the signature for good. */
        if (!holds && (parsed == NULL || tls_ran_out_of_memory()))
            return false;
        memcpy(checker->memo[slot].digest, digest, sizeof digest);
        checker->memo[slot].holds = holds;
    }
    return checker->memo[slot].holds;
}

/* Times are serial numbers (RFC 4034 section 3.1.5). */
static bool is_before(uint32_t a, uint32_t b)
{
    return a != b && b - a <= INT32_MAX;
}

/* The root never signs ahead of time, so there it is our clock that is wrong. */
static bool clock_may_be_behind(const struct checker *checker, const struct keyring *keys)
{
    return keys->zone.size == 1 || keys->clock_behind_until != 0 ||
           (keys->is_anchored && checker->now < PLAUSIBLE_TIME);
}

static const struct fault *check_signature(struct checker *checker, struct keyring *keys,
                                           const struct rrset *set,
                                           const struct signature *signature)
{
    struct writer data = {.wire = checker->signed_data, .capacity = sizeof checker->signed_data};
    const struct fault *fault = &fault_no_key;

    for (struct zone_key *key = keys->keys; key < keys->keys + keys->count; key++) {
        if (!key->may_sign || key->tag != signature->tag ||
            key->data[DNSKEY_ALGORITHM] != signature->algorithm)
            continue;
        if (is_before(signature->expiration, checker->now))
            return &fault_expired;
        if (is_before(checker->now + INCEPTION_SKEW, signature->inception) &&
            !clock_may_be_behind(checker, keys))
            return &fault_not_yet_valid;
        if (checker->failures_left < 0 || --checker->signatures_left < 0)
            return &fault_too_much_work;
        if (data.size == 0)
            write_signed_data(&data, checker, set, signature);
        if (data.failed)
            return &fault_too_much_work;
        if (key_verifies(checker, key, (struct piece){data.wire, data.size}, signature->value))
            return NULL;
        checker->failures_left--;
        fault = &fault_forged;
    }
    return fault;
}

static void note_verified(struct checker *checker, const struct keyring *keys, struct rrset *set,
                          const struct signature *signature)
{
    size_t index = (size_t)(set - checker->view->sets);

    checker->verified[index].keys = keys;
    checker->verified[index].labels = signature->labels;
    checker->last_original_ttl = signature->original_ttl;
    checker->last_life = signature->expiration - checker->now;
    set->ttl = (uint32_t)earlier(set->ttl, earlier(checker->last_original_ttl, checker->last_life));
    if (keys->clock_behind_until != 0)
        checker->clock_behind_until = keys->clock_behind_until;
    else if (is_before(checker->now + INCEPTION_SKEW, signature->inception))
        checker->clock_behind_until = signature->inception - INCEPTION_SKEW;
}

const struct fault *checker_verify(struct checker *checker, struct keyring *keys, struct rrset *set)
{
    struct rrset_cursor cursor = rrset_open(checker->view, set, RRSET_SIGNATURES);
    const struct fault *worst = &fault_unsigned;

    if (checker->verified[set - checker->view->sets].keys == keys)
        return NULL;
    if (!sort_records(checker, set))
        return &fault_too_much_work;
    for (struct signature signature; next_signature(&cursor, &signature);) {
        const struct fault *fault = &fault_no_key;
        if (name_equal(&signature.signer, &keys->zone) && name_within(&set->owner, &keys->zone) &&
            algorithm_is_supported(signature.algorithm, checker->sha1) &&
            signature.labels <= name_label_count(&set->owner) &&
            signature.labels >= name_label_count(&keys->zone))
            fault = check_signature(checker, keys, set, &signature);
        if (fault == NULL)
            note_verified(checker, keys, set, &signature);
        if (fault == NULL || fault == &fault_too_much_work)
            return fault;
        if (worst == &fault_unsigned || fault != &fault_no_key)
            worst = fault;
    }
    return worst;
}

const struct fault *checker_verify_literal(struct checker *checker, struct keyring *keys,
                                           struct rrset *set)
{
    const struct fault *fault = checker_verify(checker, keys, set);
    return fault == NULL && checker_is_expanded(checker, set) ? &fault_bad_wildcard : fault;
}

size_t checker_signed_labels(const struct checker *checker, const struct rrset *set)
{
    return checker->verified[set - checker->view->sets].labels;
}

bool checker_is_expanded(const struct checker *checker, const struct rrset *set)
{
    bool is_wildcard = set->owner.wire[0] == 1 && set->owner.wire[1] == '*';
    return checker_signed_labels(checker, set) + is_wildcard < name_label_count(&set->owner);
}
