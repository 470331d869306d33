/* Counts the users of groups and servers, and ranks a query's candidates by health and latency. */
#include "originals.h"

#include <stdlib.h>

/* By latency, the slower servers get one query in so many, and five a second at most. */
enum { CHOICES_PER_MEASUREMENT = 32 };
#define MEASUREMENT_GAP (200 * MILLISECOND)

/* Groups that list a server with the same options share it, and so its connections. */
static struct server *acquire_server(struct upstreams *upstreams,
                                     const struct server_config *config)
{
    struct server *server = NULL;

    LIST_FOR_EACH (link, &upstreams->servers) {
        if (server_configs_equal(CONTAINER_OF(link, struct server, link)->config, config))
            server = CONTAINER_OF(link, struct server, link);
    }
    if (server == NULL && (server = server_new(upstreams, config)) != NULL)
        list_append(&upstreams->servers, &server->link);
    if (server != NULL)
        server->users++;
    return server;
}

struct group *group_new(struct upstreams *upstreams, const struct group_config *config)
{
    const struct server_config *configs = config->servers;
    size_t count = config->server_count;
    struct group *group = calloc(1, sizeof *group + count * sizeof(struct server *));

    if (group == NULL)
        return NULL;
    group->upstreams = upstreams;
    group->users = 1;
    group->by_latency = config->by_latency;
    group->count = count;
    list_append(&upstreams->groups, &group->link);
    for (size_t i = 0; i < count; i++) {
        if (configs[i].is_discovered)
            group->discovering |= 1U << i;
        if (configs[i].is_original) {
            group->original = configs[i];
        } else if ((group->servers[i] = acquire_server(upstreams, &configs[i])) == NULL) {
            group_release(group);
            return NULL;
        }
    }
    return group;
}

void group_release(struct group *group)
{
    if (group != NULL && --group->users == 0)
        task_schedule(group->upstreams->loop, &group->upstreams->collect);
}

void groups_collect(void *upstreams)
{
    LIST_FOR_EACH (link, &((struct upstreams *)upstreams)->groups) {
        struct group *group = CONTAINER_OF(link, struct group, link);
        if (group->users > 0)
            continue;
        for (size_t i = 0; i < group->count; i++) {
            if (group->servers[i] != NULL && --group->servers[i]->users == 0)
                server_free(group->servers[i]);
        }
        list_remove(link);
        free(group);
    }
}

bool candidates_acquire(struct candidates *candidates, struct upstreams *upstreams,
                        const struct route *route)
{
    const struct upstream_plan *plan = upstreams->plan;
    struct group *group = route->to_bootstrap ? plan->bootstrap
                          : route->untouched  ? plan->passing[route->protocol->id]
                                              : plan->groups[route->group];

    *candidates = (struct candidates){
        .group = group,
        .avoided = route->avoided | (route->is_for_discovery ? group->discovering : 0)};
    if (upstreams->is_closing || candidates->avoided == (UINT64_C(1) << group->count) - 1)
        return false;
    if (group->original.is_original && route->original != NULL) {
        candidates->original = original_acquire(upstreams, &group->original, route->original);
        if (candidates->original == NULL && group->count == 1)
            return false;
    }
    group->users++;
    return true;
}

void candidates_release(const struct candidates *candidates)
{
    if (candidates->original != NULL)
        candidates->original->users--;
    group_release(candidates->group);
}

static struct server *candidate_at(const struct candidates *candidates, size_t index)
{
    struct server *server = candidates->group->servers[index];
    return server != NULL ? server : candidates->original;
}

server_set candidates_bit(const struct candidates *candidates, const struct server *server)
{
    server_set bit = 0;

    for (size_t i = 0; i < candidates->group->count; i++)
        bit |= candidate_at(candidates, i) == server ? 1U << i : 0;
    return bit;
}

/* NULL if it may not be tried now. */
static struct server *eligible_at(const struct candidates *candidates, size_t index,
                                  server_set excluded)
{
    struct server *server = candidate_at(candidates, index);

    if (server == NULL || ((excluded | candidates->avoided) & 1U << index) != 0 ||
        server_now(server) < server->unreachable_until)
        return NULL;
    return server;
}

/* A server that is never asked could never show that it has become the fastest. */
static bool is_time_to_measure(struct group *group)
{
    uint64_t now = loop_now(group->upstreams->loop);

    if (++group->choices < CHOICES_PER_MEASUREMENT || now < group->measured_at + MEASUREMENT_GAP)
        return false;
    group->choices = 0;
    group->measured_at = now;
    return true;
}

static bool is_better(const struct server *server, const struct server *best,
                      const struct group *group, bool measures)
{
    if (server->health != best->health)
        return server->health < best->health;
    if (measures)
        return server->scored_at < best->scored_at;
    return group->by_latency && server->score < best->score;
}

struct server *candidates_choose_live(const struct candidates *candidates, server_set excluded)
{
    struct group *group = candidates->group;
    bool measures = group->by_latency && excluded == 0 && is_time_to_measure(group);
    struct server *best = NULL;

    for (size_t i = 0; i < group->count; i++) {
        struct server *server = eligible_at(candidates, i, excluded);
        if (server == NULL)
            continue;
        if (server_is_down(server))
            probe_keep_testing(server);
        else if (!group->by_latency && server->health == HEALTH_GOOD)
            return server;
        else if (best == NULL || is_better(server, best, group, measures))
            best = server;
    }
    return best;
}

struct server *candidates_choose(const struct candidates *candidates, server_set excluded)
{
    struct server *best = candidates_choose_live(candidates, excluded);

    if (best != NULL)
        return best;
    for (size_t i = 0; i < candidates->group->count; i++) {
        struct server *server = eligible_at(candidates, i, excluded);
        if (server != NULL && (best == NULL || server->last_turn < best->last_turn))
            best = server;
    }
    if (best != NULL)
        best->last_turn = ++best->upstreams->turns;
    return best;
}

static bool has_alternative(const struct group *group, server_set bit, enum server_health than)
{
    for (size_t i = 0; i < group->count; i++) {
        if ((bit & 1U << i) == 0 && (group->servers[i] == NULL || group->servers[i]->health < than))
            return true;
    }
    return false;
}

void group_move_queries(struct server *changed)
{
    LIST_FOR_EACH (link, &changed->upstreams->groups) {
        struct candidates all = {CONTAINER_OF(link, struct group, link),
                                 changed->config->is_original ? changed : NULL, 0};
        server_set bit = candidates_bit(&all, changed);
        if (bit != 0 && changed->health != HEALTH_GOOD &&
            has_alternative(all.group, bit, changed->health)) {
            server_give_up_waiting(changed);
            return;
        }
        for (size_t i = 0; bit != 0 && i < all.group->count; i++) {
            if (all.group->servers[i] != NULL && all.group->servers[i]->health > changed->health)
                server_give_up_waiting(all.group->servers[i]);
        }
    }
}
