/* Asks for a name's DS records, and then for the keys that they name. */
#include "trust.h"

#include "dnsweir/validator/telemetry.h"

#include <stdlib.h>

enum { FETCHES_MAX = 1024 };

/* A route that outlives the query it was made for. */
struct kept_route {
    struct route route;
    union address original;
};

struct key_fetch {
    struct waiter waiter;
    struct validator *validator;
    struct trust_node *node;
    struct keyring *parent; /* NULL at an anchor */
    unsigned generation;
    struct kept_route to_parent;
    struct kept_route to_zone;
    uint16_t type;
    bool has_signalled;       /* in the query under way */
    struct judgement failure; /* of the server that was asked before */
    uint32_t ds_ttl;
    struct ds_set ds;
};

static void keep_route(struct kept_route *kept, struct route route)
{
    route_keep(&kept->route, &kept->original, &route);
}

static struct route *route_of(struct key_fetch *fetch)
{
    return fetch->type == DNS_TYPE_DS ? &fetch->to_parent.route : &fetch->to_zone.route;
}

static bool ask(struct key_fetch *fetch, const struct trust_point *signalled)
{
    struct validator *validator = fetch->validator;
    const struct route route = *route_of(fetch);

    fetch->has_signalled = signalled != NULL;
    if (!ask_for_keys(validator->upstreams, &route, &fetch->node->name, fetch->type, signalled,
                      &fetch->waiter))
        return false;
    stats_count(validator->stats, COUNT_DNSSEC_FETCHES);
    return true;
}

static void finish(struct key_fetch *fetch, struct judgement judgement)
{
    struct validator *validator = fetch->validator;
    struct trust_node *node = fetch->node;

    node->blames_parent = fetch->type == DNS_TYPE_DS && judgement.standing == STANDING_BOGUS;
    keyring_release(fetch->parent);
    free(fetch);
    validator->fetches--;
    trust_settle(validator, node, judgement);
}

/* A reload renumbers the groups, so the routes are lost. Those who wait start a new fetch. */
static void abandon(struct key_fetch *fetch)
{
    fetch->node->is_void = true;
    finish(fetch, (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_no_answer});
}

static struct judgement judge(struct key_fetch *fetch, const struct message *response)
{
    struct validator *validator = fetch->validator;
    struct checker *checker = &validator->checker;

    if (!message_is_answer(response))
        return (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_refused};
    if (!rrset_view_read(&validator->fetched, response))
        return (struct judgement){.standing = STANDING_BOGUS, .fault = &fault_malformed};
    checker_begin(checker, &validator->fetched, validator->config->sha1);

    struct judgement judgement =
        fetch->type == DNS_TYPE_DS
            ? judge_ds(&fetch->ds, checker, &validator->evidence, fetch->parent)
            : judge_dnskeys(&fetch->ds, checker, fetch->parent == NULL,
                            fetch->node->clock_behind_until);
    if (checker->clock_behind_until != 0)
        fetch->node->clock_behind_until = checker->clock_behind_until;
    return judgement;
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct key_fetch *fetch = CONTAINER_OF(waiter, struct key_fetch, waiter);

    (void)last;
    if (fetch->generation != fetch->validator->generation) {
        abandon(fetch);
        return;
    }
    struct judgement judgement = judge(fetch, response);
    if (judgement.standing == STANDING_BOGUS || judgement.standing == STANDING_UNKNOWN) {
        if (fetch->failure.standing != STANDING_BOGUS)
            fetch->failure = judgement;
        /* A server that rejects the option is asked without EDNS, and so gives no signatures. */
        if (!fetch->has_signalled || response->edns.dnssec_ok)
            route_of(fetch)->avoided |= waiter->answered_by;
    } else if (judgement.standing == STANDING_SECURE && fetch->type == DNS_TYPE_DS) {
        fetch->type = DNS_TYPE_DNSKEY;
        fetch->ds_ttl = judgement.ttl;
        fetch->failure =
            (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_no_answer};
    } else {
        judgement.ttl = (uint32_t)earlier(judgement.ttl, fetch->ds_ttl);
        finish(fetch, judgement);
        return;
    }
    if (!ask(fetch, NULL))
        finish(fetch, fetch->failure);
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    struct key_fetch *fetch = CONTAINER_OF(waiter, struct key_fetch, waiter);

    (void)failure;
    finish(fetch, fetch->failure);
}

bool key_fetch_start(struct validator *validator, struct validation *validation,
                     struct trust_node *node, struct keyring *parent, const struct anchor *anchor,
                     struct judgement *at_once)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    struct key_fetch *fetch = validator->fetches < FETCHES_MAX ? malloc(sizeof *fetch) : NULL;
    struct name above;

    *at_once = (struct judgement){.standing = STANDING_UNKNOWN, .fault = &fault_overloaded};
    if (fetch == NULL)
        return false;
    *fetch = (struct key_fetch){
        .waiter.handlers = &handlers,
        .validator = validator,
        .node = node,
        .parent = parent,
        .generation = validator->generation,
        .type = anchor != NULL ? DNS_TYPE_DNSKEY : DNS_TYPE_DS,
        .failure = {.standing = STANDING_UNKNOWN, .fault = &fault_no_answer},
        .ds_ttl = TTL_CAP,
    };
    name_parent(&above, &node->name);
    keep_route(&fetch->to_parent, validation->handlers->route_for(validation, &above));
    keep_route(&fetch->to_zone, validation->handlers->route_for(validation, &node->name));

    struct judgement usable = {.standing = STANDING_SECURE};
    struct trust_point point;
    if (anchor != NULL) {
        trust_store_get(validator->store, anchor, &point);
        usable = judge_anchor(&fetch->ds, &point, validator->config->sha1);
    }
    if (usable.standing != STANDING_SECURE) {
        *at_once = usable;
    } else if (ask(fetch, anchor != NULL && validator->config->telemetry ? &point : NULL)) {
        if (parent != NULL)
            parent->users++;
        validator->fetches++;
        return true;
    }
    free(fetch);
    return false;
}
