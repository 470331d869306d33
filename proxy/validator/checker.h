/* Checks the signatures in one response at a time, within a budget of work. */
#pragma once

#include "faults.h"
#include "keyring.h"

enum { MEMO_SLOTS = 512, MEMO_DIGEST_SIZE = 32 };

/* Spelled out, a set can be larger than its message. */
enum { SIGNED_DATA_MAX = 2 * DNS_MESSAGE_MAX };

struct piece {
    const uint8_t *bytes;
    size_t size;
};

struct checker {
    struct rrset_view *view;
    bool sha1;
    uint32_t now; /* on the wall clock */
    uint32_t clock_behind_until;
    uint32_t last_original_ttl; /* of the signature that held last, */
    uint32_t last_life;         /* and the seconds that it has left */
    int signatures_left;
    int failures_left; /* a sound zone has one only where two of its keys share a tag */
    int hashes_left;
    struct {
        const struct keyring *keys; /* NULL until the set is verified */
        uint8_t labels;             /* fewer than the owner's if a wildcard gave it */
    } verified[RRSET_VIEW_SETS_MAX];

    /* Recent results: merged queries, repeated checks and a zone's SOA cost no second one. */
    struct {
        uint8_t digest[MEMO_DIGEST_SIZE];
        bool holds;
    } memo[MEMO_SLOTS];

    struct piece pieces[RRSET_VIEW_RECORDS_MAX];
    uint8_t canonical[SIGNED_DATA_MAX];
    uint8_t signed_data[SIGNED_DATA_MAX];
};

/* Starts on a response, with a fresh budget and no set verified. It borrows `view` until the next
 * call. `sha1` allows algorithms that use SHA-1. */
void checker_begin(struct checker *checker, struct rrset_view *view, bool sha1);

/* What the response has cost since checker_begin, in signature checks. */
unsigned checker_work(const struct checker *checker);

/* True if one of the set's signatures, checked or not, says that a wildcard gave it. */
bool claims_wildcard(const struct rrset_view *view, const struct rrset *set);

/* Improves `*signer` to the nearest zone that claims to have signed the set, is at or above `home`
 * and is within `top`. `*signer` starts with the size 0. */
void find_signer(const struct rrset_view *view, const struct rrset *set, const struct name *home,
                 const struct name *top, struct name *signer);

/* Checks a set of the checker's view. NULL if one of the keys that may sign has validly signed it;
 * its TTL is then cut to what the signature allows. Otherwise the fault. */
const struct fault *checker_verify(struct checker *checker, struct keyring *keys,
                                   struct rrset *set);

/* As checker_verify, but it is also a fault if a wildcard gave the set. */
const struct fault *checker_verify_literal(struct checker *checker, struct keyring *keys,
                                           struct rrset *set);

/* The number of its owner's labels that a verified set's signature covers. */
size_t checker_signed_labels(const struct checker *checker, const struct rrset *set);

/* True if a wildcard gave this verified set. */
bool checker_is_expanded(const struct checker *checker, const struct rrset *set);
