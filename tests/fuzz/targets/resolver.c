/* Queries and responses on their way through rules, the cache and the shaping of replies. */
#include "../harness/rig.h"

#define SERVERS "'upstreams': {'default': ['192.0.2.53', '192.0.2.54']}"

static const struct policy *policies[4];

void fuzz_setup(void)
{
    policies[0] = rig_policy("{" SERVERS ", 'cache': {'size_mb': 1}}");
    policies[1] = rig_policy("{" SERVERS ", 'cache': {'size_mb': 0},"
                             "'edns': {'client_subnet': 'pass', 'max_udp_size': 4096}}");
    policies[2] = rig_policy(
        "{" SERVERS ", 'cache': {'size_mb': 1, 'serve_stale': true, 'prefetch': true},"
        "'flood': {'max_in_flight': 2}, 'rebinding': {'except': 'media.example'}, 'rules': ["
        "{'match': {'suffix': 'ads.example'}, 'action': 'nxdomain'},"
        "{'match': {'name': 'a.example'}, 'action': 'answer', 'records': ['A 10.0.0.1', 'TXT b']},"
        "{'match': {'name': 'c.example'}, 'action': 'answer', 'records': 'CNAME www.example'}]}");
    policies[3] = rig_policy(
        "{'upstreams': {'default': ['192.0.2.53', '192.0.2.54'], 'office': '192.0.2.55'},"
        "'cache': {'size_mb': 1}, 'rebinding': {}, 'rules': ["
        "{'match': {'suffix': 'ok.example'}, 'action': 'forward'},"
        "{'match': {'suffix': 'corp.example'}, 'action': 'forward', 'upstream': 'office'},"
        "{'match': {'suffix': 'ads.example'}, 'action': 'nxdomain'},"
        "{'match': {'name': 'a.b.example'}, 'action': 'answer', 'records': 'CNAME www.example'},"
        "{'match': {'type': 'AAAA'}, 'action': 'nodata'}]}");
}

void fuzz_one(const struct input *input)
{
    scenario_play(input, policies, sizeof policies / sizeof(void *));
}
