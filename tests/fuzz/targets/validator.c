/* The chain of trust, proofs of denial, and what the NSEC index makes of them. */
#include "../harness/rig.h"

#define VALIDATING                                                                      \
    "{'upstreams': {'default': ['192.0.2.53', '192.0.2.54']}, 'cache': {'size_mb': 1}," \
    "'dnssec': {'validate': true, 'trust_anchors': 'b'"

static const struct policy *policies[2];

void fuzz_setup(void)
{
    /* The Ed25519 key whose secret is all zeros. */
    static const char anchor[] =
        ". IN DNSKEY 257 3 15 O2onvM62pC1io6jQKm8Nc2UyFXcd4kOmOsBIoYtZ2ik=\n";

    folder_write('b', anchor, sizeof anchor - 1);
    policies[0] = rig_policy(VALIDATING "}}");
    policies[1] = rig_policy(VALIDATING ", 'sha1': true, 'aggressive_ignores_cd': 'example'},"
                                        "'flood': {'max_in_flight': 2}}");
}

void fuzz_one(const struct input *input)
{
    scenario_play(input, policies, sizeof policies / sizeof(void *));
}
