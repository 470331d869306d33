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

/* Returns a fault if one of them fails its check, or if there is none. */
const struct fault *evidence_gather(struct evidence *evidence, struct checker *checker,
                                    struct keyring *keys);

/* Why the evidence proved nothing. */
const struct fault *evidence_fault(const struct evidence *evidence);
