/* Reads the sections `cache` and `flood`. */
#include "sections.h"

enum { SIZE_MB_DEFAULT = 16, SIZE_MB_MAX = SIZE_MAX > UINT32_MAX ? 65536 : 2048 };
enum { IN_FLIGHT_DEFAULT = 64, IN_FLIGHT_MAX = 16384 };

void load_cache(struct loader *loader, const struct node *node)
{
    struct policy *policy = loader->policy;
    struct object object = object_open(loader, node);
    uint32_t size_mb = SIZE_MB_DEFAULT;

    policy->cache = (struct cache_config){.serve_stale = true, .prefetch = true};
    read_number(loader, object_get(&object, "size_mb"), 0, SIZE_MB_MAX, &size_mb);
    policy->cache.size = (size_t)size_mb << 20;
    read_bool(loader, object_get(&object, "serve_stale"), &policy->cache.serve_stale);
    read_bool(loader, object_get(&object, "prefetch"), &policy->cache.prefetch);
    object_close(&object);
}

void load_flood(struct loader *loader, const struct node *node)
{
    struct object object = object_open(loader, node);

    loader->policy->flood_max_in_flight = IN_FLIGHT_DEFAULT;
    read_number(loader, object_get(&object, "max_in_flight"), 0, IN_FLIGHT_MAX,
                &loader->policy->flood_max_in_flight);
    object_close(&object);
}
