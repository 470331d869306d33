/* DNSSEC validation of an upstream's responses. One validator to a worker: it fetches the DS and
 * DNSKEY records that it needs, and keeps what they showed. */
#pragma once

#include "dnsweir/dns/rrset_view.h"
#include "dnsweir/upstream/upstream.h"
#include "dnsweir/validator/trust_store.h"

/* Secure, insecure and bogus are in order, from best to worst. */
enum security {
    SECURITY_PENDING, /* keys are being fetched, or other queries go first */
    SECURITY_UNKNOWN, /* the keys could not be fetched */
    SECURITY_SECURE,
    SECURITY_INSECURE,
    SECURITY_BOGUS,
};

/* Why an answer is not secure. All are constants. */
struct fault {
    enum edns_error error;
    const char *cause;
};

struct validation;

struct validation_handlers {
    /* Where the asker's query for this name would go. */
    struct route (*route_for)(struct validation *validation, const struct name *name);
    /* A number that stands for the servers of such a route. What was learned by one scope is never
     * used for another. */
    uint64_t (*scope_of)(struct validation *validation, const struct route *route);
    bool (*is_exempt)(struct validation *validation, const struct name *name);
    /* After SECURITY_PENDING: the check is worth repeating. It runs from the loop. */
    void (*resume)(struct validation *validation);
};

/* What one query has caused so far, over all of its checks and fetches. trust.c has the limits. */
struct validation_cost {
    unsigned work;          /* in signature checks */
    unsigned fetches;       /* of one name's DS and DNSKEY records */
    unsigned fetches_ahead; /* of those, begun while it waited for another */
    unsigned steps;         /* along the chain of trust */
};

/* Embedded in whatever has a response checked. Removing `link` ends its wait. The validator's own
 * fields start as zeros. */
struct validation {
    struct list link;
    const struct validation_handlers *handlers;
    uint64_t since;    /* what was valid then counts, so that short TTLs cannot starve it */
    bool is_greedy;    /* its client has many queries waiting */
    bool allows_dns64; /* the query lacked CD, so a DNS64 upstream may have made addresses up */

    /* The validator's own: */
    struct validation_cost cost;
};

/* Its pointers are valid until the validator's next call. */
struct verdict {
    enum security security;
    const struct fault *fault; /* may be NULL unless bogus or unknown */
    struct name zone;          /* where the fault lies */
    bool blames_response;      /* and not the keys: another server may do better */
    bool is_provisional;       /* it rests on a rule's exemption, or on a wrong clock */
    bool may_be_dns64;      /* bogus for unsigned AAAA records, and the validation allows DNS64 */
    uint16_t rcode;         /* as proven */
    bool is_compact_denial; /* a NOERROR that proves the name absent (RFC 9824) */
    bool is_from_wildcard;  /* the view's `first` is, provably */
    size_t encloser_labels; /* of that wildcard's parent */
    const struct name *signers[RRSET_VIEW_SETS_MAX]; /* of each set; NULL if it was not verified */
};

struct validator;

/* Makes a validator that knows no keys yet. It borrows all of its arguments; `config` until
 * validator_follow_policy. NULL without memory. */
struct validator *validator_new(struct loop *loop, struct upstreams *upstreams, struct stats *stats,
                                struct trust_store *store, const struct dnssec_config *config);

/* Borrows `config` instead of the old one. Fetches under way are given up, and their validations
 * start new ones. */
void validator_follow_policy(struct validator *validator, const struct dnssec_config *config);

/* Keys and delegations at and below `name` are fetched afresh when next needed. */
void validator_forget(struct validator *validator, const struct name *name);

/* Before upstreams_free: resumes the validations that wait only for their turn. */
void validator_close(struct validator *validator);

/* Frees it and its keys, after upstreams_free has ended its fetches. Does nothing for NULL. */
void validator_free(struct validator *validator);

/* Sets `verdict` for a NOERROR, NXDOMAIN or YXDOMAIN response. With SECURITY_PENDING the validation
 * waits for keys, and `resume` says when to call this again. It shortens each set's TTL to what its
 * signature allows, and clears `is_wanted` in the proofs that a secure answer cannot vouch for. */
void validator_check(struct validator *validator, struct validation *validation,
                     struct rrset_view *view, struct verdict *verdict);
