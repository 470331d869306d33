/* All that can keep an answer from being secure. */
#pragma once

#include "dnsweir/validator/validator.h"

extern const struct fault fault_unsigned;
extern const struct fault fault_keys_unsigned;
extern const struct fault fault_no_key;
extern const struct fault fault_expired;
extern const struct fault fault_not_yet_valid;
extern const struct fault fault_forged;
extern const struct fault fault_no_dnskey;
extern const struct fault fault_ds_mismatch;
extern const struct fault fault_anchor_mismatch;
extern const struct fault fault_no_zone_key;
extern const struct fault fault_no_proof;
extern const struct fault fault_bad_proof;
extern const struct fault fault_bad_wildcard;
extern const struct fault fault_malformed;
extern const struct fault fault_too_much_work;

/* With SECURITY_UNKNOWN. */
extern const struct fault fault_no_answer;
extern const struct fault fault_refused;
extern const struct fault fault_overloaded;

/* With SECURITY_INSECURE. */
extern const struct fault fault_algorithm;
extern const struct fault fault_digest;
extern const struct fault fault_iterations;
