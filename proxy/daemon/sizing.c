/* The defaults that follow from the descriptor limit and the CPU affinity. */
#include "dnsweir/daemon/sizing.h"

#include <sched.h>
#include <sys/resource.h>

/* Memory, not descriptors, is what runs out first beyond this. */
enum { DESCRIPTORS_USED_MAX = 32768 };

static uint32_t clamp(uint64_t value, uint32_t least, uint32_t most)
{
    if (value < least)
        return least;
    return value > most ? most : (uint32_t)value;
}

static uint32_t raise_descriptor_limit(void)
{
    struct rlimit limit = {0};

    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    if (limit.rlim_cur < limit.rlim_max && setrlimit(RLIMIT_NOFILE, &raised) == 0)
        limit = raised;
    return clamp(limit.rlim_cur, 2, DESCRIPTORS_USED_MAX);
}

static uint32_t usable_processors(void)
{
    cpu_set_t set;

    if (sched_getaffinity(0, sizeof set, &set) != 0)
        return 1;
    return clamp((uint64_t)CPU_COUNT(&set), 1, WORKERS_MAX);
}

struct sizing sizing_for(const struct policy *policy)
{
    uint32_t descriptors = raise_descriptor_limit();
    struct sizing sizing = {
        .workers = policy->startup->workers != 0 ? policy->startup->workers : usable_processors(),
        .max_connections = policy->startup->max_connections,
        .max_connections_per_client = policy->startup->max_connections_per_client,
    };

    /* Half for clients, an eighth for any one UDP upstream, and the rest for other upstreams. */
    if (sizing.max_connections == 0)
        sizing.max_connections = descriptors / 2;
    sizing.udp_sockets_max = clamp(descriptors / 8 / sizing.workers, 4, UINT16_MAX);
    /* Loose, since one address may be a whole network behind NAT (RFC 7766 section 6.2.2). */
    if (sizing.max_connections_per_client == 0)
        sizing.max_connections_per_client = clamp(sizing.max_connections / 4, 16, 256);
    return sizing;
}
