/* Each fault's extended error, and its cause as clients and the log see it. */
#include "faults.h"

const struct fault fault_unsigned = {EDE_RRSIGS_MISSING, "signatures are missing"};
const struct fault fault_keys_unsigned = {
    EDE_RRSIGS_MISSING, "the keys came without signatures; the upstream may strip them"};
const struct fault fault_no_key = {EDE_DNSKEY_MISSING, "no trusted key made the signature"};
const struct fault fault_expired = {EDE_SIGNATURE_EXPIRED, "the signature has expired"};
const struct fault fault_not_yet_valid = {EDE_SIGNATURE_NOT_YET_VALID,
                                          "the signature is not yet valid"};
const struct fault fault_forged = {EDE_BOGUS, "the signature does not match the records"};
const struct fault fault_no_dnskey = {EDE_DNSKEY_MISSING, "the zone's DNSKEY records are missing"};
const struct fault fault_ds_mismatch = {EDE_DNSKEY_MISSING, "no DNSKEY matches the DS records"};
const struct fault fault_anchor_mismatch = {
    EDE_DNSKEY_MISSING, "no trust anchor signs the keys; for the root, see dnsweir anchors fetch"};
const struct fault fault_no_zone_key = {EDE_NO_ZONE_KEY, "the trusted key may not sign a zone"};
const struct fault fault_no_proof = {EDE_NSEC_MISSING, "the NSEC or NSEC3 records are missing"};
const struct fault fault_bad_proof = {EDE_BOGUS,
                                      "the NSEC or NSEC3 records do not prove the answer"};
const struct fault fault_bad_wildcard = {EDE_BOGUS,
                                         "a record that no wildcard may give came from one"};
const struct fault fault_malformed = {EDE_BOGUS, "the response is inconsistent or too complex"};
const struct fault fault_too_much_work = {EDE_BOGUS, "checking it takes too much work"};

const struct fault fault_no_answer = {EDE_NO_REACHABLE_AUTHORITY,
                                      "the upstream did not answer for DS or DNSKEY"};
const struct fault fault_refused = {EDE_DNSKEY_MISSING, "the upstream failed for DS or DNSKEY"};
const struct fault fault_overloaded = {EDE_OTHER, "too many keys are being fetched"};

const struct fault fault_algorithm = {EDE_UNSUPPORTED_ALGORITHM, "no algorithm is supported"};
const struct fault fault_digest = {EDE_UNSUPPORTED_DIGEST, "no DS digest is supported"};
const struct fault fault_iterations = {EDE_NSEC3_ITERATIONS, "too many NSEC3 iterations"};
