/* The verified NSEC or NSEC3 records that one zone has in a response. */
#pragma once

#include "checker.h"

#include "dnsweir/dnssec/denial.h"

enum { EVIDENCE_MAX = 16 };

/* It must not be moved. */
struct evidence {
    struct denial denial;
    bool has_too_many_iterations;
    size_t count;
    struct nsec_range_reading readings[EVIDENCE_MAX];
};

/* Fills `evidence` with the proofs in the checker's response that the zone of `keys` has signed. It
 * points into the response, the checker and the keys. Returns NULL, or a fault if one of them fails
 * its check or there is none. */
const struct fault *evidence_gather(struct evidence *evidence, struct checker *checker,
                                    struct keyring *keys);

/* Why the evidence proved nothing. */
const struct fault *evidence_fault(const struct evidence *evidence);
