/* Walks the chain of trust, starts the fetches that it needs, and holds a query to its budget. */
#include "trust.h"

#include "trust_node.h"

/* One query's budget. It is enough for the labels of an IPv6 reverse name, or for a chain of
 * aliases through twenty zones. What a query has learned stays, so its repeat gets further. */
enum { WORK_MAX = 128, FETCHES_MAX = 64, STEPS_MAX = 16384, STEPS_PER_WAIT = 64 };

/* A validation is costly once it has done more than a cold chain of a few zones takes. In each
 * turn, all such share a slice of work, and so never hold up other clients for longer than that. */
enum { COSTLY_WORK = 16, SLICE_WORK = 16 };

/* How many links are fetched beyond the one that a query waits for: in one chain, and in all. Only
 * unverified signatures say that they will be needed. */
enum { LOOKAHEAD_MAX = 8, FETCHES_AHEAD_MAX = 24 };

/* Without a signer to aim at, only a registered domain is sure to be on the chain. */
enum { UNSIGNED_LOOKAHEAD_LABELS = 2 };

#define DOUBT_AFTER (30 * SECOND)

/* One name on the way from the anchor to the goal. */
struct descent {
    const struct name *goal;
    size_t labels;
    bool is_at_anchor;
    struct name name;
    struct route to_parent;
    struct route to_zone;
    uint64_t route_scope; /* of `to_zone` */
    uint64_t scope; /* of all routes so far and where each began: a key rests on those above it */
};

static uint64_t mix(uint64_t hash, uint64_t value)
{
    hash = (hash ^ value) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 32;
}

static void arrive(struct descent *at, struct validation *validation)
{
    name_ancestor(&at->name, at->goal, at->labels);
    at->to_parent = at->to_zone;
    at->to_zone = validation->handlers->route_for(validation, &at->name);

    uint64_t scope = validation->handlers->scope_of(validation, &at->to_zone);
    if (at->is_at_anchor || scope != at->route_scope)
        at->scope = mix(mix(at->scope, scope), at->labels);
    at->route_scope = scope;
    validation->cost.steps++;
}

static void descent_start(struct descent *at, struct validation *validation,
                          const struct anchor *anchor, const struct name *goal)
{
    *at = (struct descent){
        .goal = goal, .labels = name_label_count(&anchor->zone), .is_at_anchor = true};
    arrive(at, validation);
}

/* False at the goal. */
static bool descend(struct descent *at, struct validation *validation)
{
    if (at->name.size == at->goal->size)
        return false;
    at->labels++;
    at->is_at_anchor = false;
    arrive(at, validation);
    return true;
}

struct walk {
    struct validator *validator;
    struct validation *validation;
    const struct trust_goal *goal;
};

static bool is_waiting(const struct walk *walk)
{
    return !list_is_empty(&walk->validation->link);
}

/* Those who wait for an outdated fetch start the next when it wakes them. */
static bool needs_fetch(const struct walk *walk, const struct trust_node *node)
{
    if (node->fetch == NULL)
        return !trust_node_is_valid(node, walk->validation->since, walk->goal->now);
    return list_is_empty(&node->waiting) &&
           !key_fetch_is_current(node->fetch, walk->validation->since);
}

static void start_fetch(const struct walk *walk, const struct descent *at, struct trust_node *node)
{
    const struct key_fetch_order order = {.name = &node->name,
                                          .anchor = at->is_at_anchor ? walk->goal->anchor : NULL,
                                          .to_parent = at->to_parent,
                                          .to_zone = at->to_zone,
                                          .progress = trust_node_wake,
                                          .context = node};

    walk->validation->cost.fetches++;
    walk->validation->cost.fetches_ahead += is_waiting(walk);
    trust_node_set_fetch(walk->validator, node, key_fetch_start(walk->validator, &order));
}

static bool may_fetch_ahead(const struct walk *walk)
{
    const struct validation_cost *cost = &walk->validation->cost;

    return cost->fetches < FETCHES_MAX && cost->fetches_ahead < FETCHES_AHEAD_MAX &&
           key_fetch_has_room_ahead(walk->validator);
}

/* So that a cold chain takes two round trips, and not two for each link. */
static void fetch_ahead(const struct walk *walk, struct descent at)
{
    struct validation *validation = walk->validation;
    size_t last = walk->goal->is_signer ? at.labels + LOOKAHEAD_MAX : UNSIGNED_LOOKAHEAD_LABELS;

    while (at.labels < last && may_fetch_ahead(walk) && descend(&at, validation)) {
        struct trust_node *node = trust_node_use(walk->validator, at.scope, &at.name);
        if (node != NULL && needs_fetch(walk, node))
            start_fetch(walk, &at, node);
    }
}

bool trust_yields(struct validator *validator, struct validation *validation, unsigned expected)
{
    if (validator->turn != loop_now(validator->loop)) {
        validator->turn = loop_now(validator->loop);
        validator->slice_used = 0;
    }
    if (validation->cost.work + expected < COSTLY_WORK || validator->slice_used < SLICE_WORK ||
        validator->is_closing)
        return false;
    list_remove(&validation->link);
    list_append(&validator->yielded, &validation->link);
    timer_set(&validator->next_turn, loop_now(validator->loop));
    return true;
}

void trust_charge(struct validator *validator, struct validation *validation, unsigned work)
{
    validation->cost.work += work;
    if (validation->cost.work >= COSTLY_WORK)
        validator->slice_used += work;
}

void trust_resume_yielded(void *context)
{
    struct validator *validator = context;

    validator->turn = loop_now(validator->loop);
    validator->slice_used = 0;
    for (struct list *link; (validator->slice_used < SLICE_WORK || validator->is_closing) &&
                            (link = list_pop(&validator->yielded)) != NULL;) {
        struct validation *validation = CONTAINER_OF(link, struct validation, link);
        validation->handlers->resume(validation);
    }
    if (!list_is_empty(&validator->yielded))
        timer_set(&validator->next_turn, loop_now(validator->loop));
}

/* False if the node's fetch has more to come. The work is this query's, but the verdict is not: a
 * response is judged in full whatever is left of the budget, or one query could spoil it for all.
 */
static bool judge(const struct walk *walk, struct trust_node *node, struct keyring *parent)
{
    struct key_fetch_result result = {
        .judgement = {.standing = STANDING_UNKNOWN, .fault = &fault_overloaded}};
    unsigned work = 0;
    bool is_over = node->fetch == NULL || key_fetch_judge(node->fetch, parent, &work, &result);

    trust_charge(walk->validator, walk->validation, work);
    if (is_over)
        trust_node_record(walk->validator, node, result);
    return is_over;
}

static struct trust failure(const struct walk *walk, enum security security,
                            const struct fault *fault)
{
    return (struct trust){.security = security, .fault = fault, .zone = walk->goal->name};
}

/* Secure if the node is valid afterwards, whatever it says. */
static struct trust make_valid(const struct walk *walk, const struct descent *at,
                               struct trust_node *node, struct keyring *parent)
{
    struct validation *validation = walk->validation;

    if (trust_node_is_valid(node, validation->since, walk->goal->now))
        return (struct trust){.security = SECURITY_SECURE};
    if (validation->cost.work >= WORK_MAX ||
        (needs_fetch(walk, node) && validation->cost.fetches >= FETCHES_MAX))
        return failure(walk, SECURITY_BOGUS, &fault_too_much_work);
    if (trust_yields(walk->validator, validation, 0))
        return (struct trust){.security = SECURITY_PENDING, .has_yielded = true};
    if (needs_fetch(walk, node)) {
        if (is_waiting(walk) && !may_fetch_ahead(walk))
            return (struct trust){.security = SECURITY_PENDING};
        if (validation->is_greedy && !key_fetch_has_room_for_greedy(walk->validator))
            return failure(walk, SECURITY_UNKNOWN, &fault_overloaded);
        start_fetch(walk, at, node);
    }
    /* If others wait, nothing has come since they looked. */
    if (list_is_empty(&node->waiting) && judge(walk, node, parent))
        return (struct trust){.security = SECURITY_SECURE};

    if (!is_waiting(walk)) {
        validation->cost.steps += STEPS_PER_WAIT;
        list_append(&node->waiting, &validation->link);
    }
    fetch_ahead(walk, *at);
    return (struct trust){.security = SECURITY_PENDING};
}

struct trust trust_walk(struct validator *validator, struct validation *validation,
                        const struct trust_goal *goal)
{
    static const enum security ends_as[] = {[STANDING_INSECURE] = SECURITY_INSECURE,
                                            [STANDING_BOGUS] = SECURITY_BOGUS,
                                            [STANDING_UNKNOWN] = SECURITY_UNKNOWN};
    const struct walk walk = {validator, validation, goal};
    struct trust trust = {.security = SECURITY_SECURE};
    struct descent at;

    if (validation->cost.steps >= STEPS_MAX)
        return failure(&walk, SECURITY_BOGUS, &fault_too_much_work);
    descent_start(&at, validation, goal->anchor, goal->name);
    do {
        struct trust_node *node = trust_node_use(validator, at.scope, &at.name);
        if (node == NULL)
            return failure(&walk, SECURITY_UNKNOWN, &fault_overloaded);
        struct trust link = make_valid(&walk, &at, node, trust.keys);
        if (link.security != SECURITY_SECURE)
            return link;

        const struct judgement *found = &node->known.judgement;
        if (node->known.clock_behind_until != 0)
            trust.clock_behind_until = node->known.clock_behind_until;
        if (found->standing == STANDING_SECURE) {
            trust.keys = found->keys;
        } else if (found->standing == STANDING_ABSENT) {
            break;
        } else if (found->standing != STANDING_INSIDE) {
            return (struct trust){.security = ends_as[found->standing],
                                  .clock_behind_until = trust.clock_behind_until,
                                  .fault = found->fault,
                                  .zone = node->known.blames_parent && trust.keys != NULL
                                              ? &trust.keys->zone
                                              : &node->name};
        }
    } while (descend(&at, validation));
    return trust;
}

void trust_doubt(struct validator *validator, struct validation *validation,
                 const struct anchor *anchor, const struct name *zone, const struct name *name)
{
    uint64_t now = loop_now(validator->loop);
    struct descent at;

    descent_start(&at, validation, anchor, name);
    do {
        struct trust_node *node =
            at.name.size >= zone->size ? trust_node_find(validator, at.scope, &at.name) : NULL;
        if (node != NULL && node->learned_at + DOUBT_AFTER < now)
            node->expires = earlier(node->expires, now);
    } while (descend(&at, validation));
}
