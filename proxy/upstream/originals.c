/* A bounded list of original servers, from which the idle one that was used longest ago is
 * evicted. */
#include "originals.h"

/* Per worker. Those that never answered get half, so a scan cannot push out the ones in real use.
 */
enum { ORIGINALS_MAX = 256, UNPROVEN_MAX = ORIGINALS_MAX / 2 };

static struct server *find(struct upstreams *upstreams, struct server_config wanted,
                           const union address *address)
{
    wanted.address = *address;
    LIST_FOR_EACH (link, &upstreams->originals) {
        struct server *server = CONTAINER_OF(link, struct server, link);
        if (server_configs_equal(server->config, &wanted))
            return server;
    }
    return NULL;
}

static bool make_room(struct upstreams *upstreams)
{
    struct server *oldest_idle[2] = {NULL, NULL}; /* by whether it has answered */
    size_t counts[2] = {0, 0};

    LIST_FOR_EACH (link, &upstreams->originals) {
        struct server *original = CONTAINER_OF(link, struct server, link);
        counts[original->answers > 0]++;
        if (original->users == 0)
            oldest_idle[original->answers > 0] = original;
    }
    if (counts[false] < UNPROVEN_MAX && counts[false] + counts[true] < ORIGINALS_MAX)
        return true;
    struct server *victim = oldest_idle[false];
    if (victim == NULL && counts[false] < UNPROVEN_MAX)
        victim = oldest_idle[true];
    if (victim != NULL) {
        upstreams->evicted_answers += victim->answers;
        upstreams->evicted_outages += victim->outages;
        server_free(victim);
    }
    return victim != NULL;
}

struct server *original_acquire(struct upstreams *upstreams, const struct server_config *entry,
                                const union address *address)
{
    struct server *server = find(upstreams, *entry, address);

    if (server == NULL && make_room(upstreams)) {
        struct server_config config = server_config_for(entry, address);
        server = server_new(upstreams, &config);
    }
    if (server == NULL)
        return NULL;
    server->users++;
    list_remove(&server->link);
    list_prepend(&upstreams->originals, &server->link);
    return server;
}
