/* Schedules each anchored zone's DNSKEY query, and finds which tracked keys sign the response. */
#include "dnsweir/validator/anchor_refresh.h"

#include "anchor_dates.h"
#include "state.h"

#include "dnsweir/log/log.h"
#include "dnsweir/policy/match/decision.h"
#include "dnsweir/validator/telemetry.h"

#include <stdlib.h>
#include <time.h>

enum { HOUR = 3600, DAY = 86400, REFRESH_MAX = 15 * DAY };

/* Until a zone has answered once: a gateway's link is often not up yet when it starts. */
enum { FIRST_RETRY = 60 };

/* In seconds on the wall clock, which may be set at any time. */
struct schedule {
    int64_t asked_at;
    int64_t interval; /* 0: at once */
    int64_t retry;    /* 0: it has never answered */
};

struct anchor_refresh {
    struct validator *validator;
    const struct policy *policy;
    uint64_t identity; /* of the anchors that are scheduled */
    unsigned epoch;    /* of the store, when they were */
    int64_t dates_checked_at;
    struct timer tick;
    struct waiter waiter;
    bool is_asking;
    bool is_outdated; /* the query under way is for an older policy */
    bool signals;
    size_t zone;
    struct route route;
    struct schedule schedules[ANCHOR_ZONES_MAX];
};

static const struct anchor *anchor_of(const struct anchor_refresh *refresh)
{
    return &refresh->policy->dnssec.anchors.anchors[refresh->zone];
}

static bool ask(struct anchor_refresh *refresh)
{
    struct validator *validator = refresh->validator;
    struct trust_point point;

    trust_store_get(validator->store, anchor_of(refresh), &point);
    refresh->is_asking =
        ask_for_keys(validator->upstreams, &refresh->route, &point.zone, DNS_TYPE_DNSKEY,
                     refresh->signals ? &point : NULL, &refresh->waiter);
    if (refresh->is_asking)
        stats_count(validator->stats, COUNT_DNSSEC_FETCHES);
    return refresh->is_asking;
}

static void give_up(struct anchor_refresh *refresh, const char *reason)
{
    struct schedule *schedule = &refresh->schedules[refresh->zone];
    char zone[NAME_TEXT_SIZE];

    if (schedule->retry != 0)
        schedule->interval = schedule->retry;
    else
        schedule->interval = schedule->interval == 0
                                 ? FIRST_RETRY
                                 : (int64_t)earlier(2 * (uint64_t)schedule->interval, HOUR);
    LOG(LEVEL_WARNING, "anchor_refresh_failed",
        LOG_TEXT("zone", name_to_text(anchor_of(refresh)->zone.wire, zone)),
        LOG_TEXT("reason", reason));
}

/* Section 2.3. */
static int64_t interval_for(const struct checker *checker, uint32_t divisor, uint32_t most)
{
    uint64_t interval =
        earlier(most, earlier(checker->last_original_ttl, checker->last_life) / divisor);
    return interval > HOUR ? (int64_t)interval : HOUR;
}

/* Only keys that are tracked are checked, which bounds the work. Returns why none signs, or NULL.
 */
static const char *find_signing_keys(struct published_key *published, struct validator *validator,
                                     struct keyring *keys, struct trust_point *point,
                                     struct schedule *next)
{
    struct checker *checker = &validator->checker;
    const char *reason = fault_anchor_mismatch.cause;

    for (size_t i = 0; i < keys->count; i++) {
        published[i] = (struct published_key){keys->keys[i].data, keys->keys[i].size, false};
        if (trust_point_find(point, &published[i]) == NULL)
            continue;
        checker_begin(checker, &validator->fetched, validator->config->sha1);
        keys->keys[i].may_sign = true;
        const struct fault *fault = checker_verify_literal(checker, keys, validator->fetched.first);
        keys->keys[i].may_sign = false;
        /* A hold-down that began by a wrong clock would end when the clock is set. */
        published[i].signs = fault == NULL && checker->clock_behind_until == 0;
        if (published[i].signs) {
            next->interval = interval_for(checker, 2, REFRESH_MAX);
            next->retry = interval_for(checker, 10, DAY);
        } else if (fault != &fault_no_key) {
            reason = fault != NULL ? fault->cause : "the clock is behind";
        }
    }
    return reason;
}

/* Returns NULL, or why the response is no good. */
static const char *take_in(struct anchor_refresh *refresh, const struct message *response)
{
    struct validator *validator = refresh->validator;
    struct rrset_view *view = &validator->fetched;
    struct schedule next = refresh->schedules[refresh->zone];
    struct published_key published[KEYRING_KEYS_MAX];
    struct trust_point point;

    if (!message_is_answer(response) || !rrset_view_read(view, response) || view->first == NULL ||
        view->first->type != DNS_TYPE_DNSKEY)
        return fault_no_dnskey.cause;
    struct keyring *keys = keyring_new(view, view->first);
    if (keys == NULL)
        return "out of memory";
    trust_store_get(validator->store, anchor_of(refresh), &point);
    const char *reason = find_signing_keys(published, validator, keys, &point, &next);
    struct observation seen =
        trust_point_observe(&point, published, keys->count, time(NULL), validator->config->sha1);
    keyring_release(keys);
    if (seen.is_validated || seen.has_revoked)
        trust_store_put(validator->store, &point, seen);
    refresh->epoch += seen.has_revoked;
    if (!seen.is_validated)
        return reason;
    refresh->schedules[refresh->zone] = next;
    return NULL;
}

static void on_response(struct waiter *waiter, const struct message *response, bool last)
{
    struct anchor_refresh *refresh = CONTAINER_OF(waiter, struct anchor_refresh, waiter);
    char zone[NAME_TEXT_SIZE];

    (void)last;
    refresh->is_asking = false;
    if (refresh->is_outdated)
        return;
    const char *reason = take_in(refresh, response);
    if (reason == NULL) {
        LOG_EACH(LEVEL_INFO, "anchor_refreshed",
                 LOG_TEXT("zone", name_to_text(response->name.wire, zone)),
                 LOG_NUMBER("next_in", (uint64_t)refresh->schedules[refresh->zone].interval));
        timer_set(&refresh->tick, loop_now(refresh->validator->loop));
        return;
    }
    /* A server that rejects the option is asked without EDNS, and so gives no signatures. */
    if (!refresh->signals || response->edns.dnssec_ok)
        refresh->route.avoided |= waiter->answered_by;
    refresh->signals = false;
    if (!ask(refresh))
        give_up(refresh, reason);
}

static void on_failed(struct waiter *waiter, enum upstream_failure failure)
{
    struct anchor_refresh *refresh = CONTAINER_OF(waiter, struct anchor_refresh, waiter);

    (void)failure;
    refresh->is_asking = false;
    if (!refresh->is_outdated)
        give_up(refresh, fault_no_answer.cause);
}

static void start_if_due(struct anchor_refresh *refresh, size_t zone, int64_t now)
{
    struct schedule *schedule = &refresh->schedules[zone];

    if (now >= schedule->asked_at && now < schedule->asked_at + schedule->interval)
        return;
    refresh->zone = zone;
    struct decision decision =
        policy_decide_for_self(refresh->policy, &anchor_of(refresh)->zone, DNS_TYPE_DNSKEY);
    schedule->asked_at = now;
    refresh->route =
        (struct route){.group = decision.action == ACTION_FORWARD ? decision.group : GROUP_DEFAULT};
    refresh->signals = refresh->policy->dnssec.telemetry;
    refresh->is_outdated = false;
    if (!ask(refresh))
        give_up(refresh, fault_overloaded.cause);
}

/* Each second, since no timer notices that the wall clock was set. */
static void tick(void *context)
{
    struct anchor_refresh *refresh = context;
    const struct dnssec_config *config = &refresh->policy->dnssec;
    int64_t now = time(NULL);

    if (!config->validate || (config->state_file == NULL && !anchors_have_dates(&config->anchors)))
        return;
    timer_set(&refresh->tick, loop_now(refresh->validator->loop) + SECOND);
    anchors_follow_clock(&config->anchors, refresh->validator->store, refresh->dates_checked_at,
                         now);
    refresh->dates_checked_at = now;
    if (config->state_file == NULL)
        return;
    /* The store has read another file, or other keys are valid. */
    if (refresh->epoch != trust_store_epoch(refresh->validator->store) && !refresh->is_asking) {
        refresh->epoch = trust_store_epoch(refresh->validator->store);
        for (size_t i = 0; i < ANCHOR_ZONES_MAX; i++)
            refresh->schedules[i].interval = 0;
    }
    for (size_t i = 0; i < config->anchors.count && i < ANCHOR_ZONES_MAX && !refresh->is_asking;
         i++)
        start_if_due(refresh, i, now);
}

struct anchor_refresh *anchor_refresh_new(struct validator *validator, const struct policy *policy)
{
    static const struct waiter_handlers handlers = {.response = on_response, .failed = on_failed};
    struct anchor_refresh *refresh = calloc(1, sizeof *refresh);

    if (refresh == NULL)
        return NULL;
    refresh->validator = validator;
    refresh->waiter.handlers = &handlers;
    timer_init(&refresh->tick, validator->loop, tick, refresh);
    anchor_refresh_follow_policy(refresh, policy);
    return refresh;
}

void anchor_refresh_follow_policy(struct anchor_refresh *refresh, const struct policy *policy)
{
    if (refresh->identity != policy->dnssec.identity) {
        memset(refresh->schedules, 0, sizeof refresh->schedules);
        refresh->dates_checked_at = time(NULL);
    } else if (refresh->is_asking) {
        refresh->schedules[refresh->zone].interval = 0;
    }
    refresh->identity = policy->dnssec.identity;
    refresh->policy = policy;
    refresh->is_outdated = true;
    timer_set(&refresh->tick, clock_now());
}

void anchor_refresh_free(struct anchor_refresh *refresh)
{
    if (refresh != NULL)
        timer_cancel(&refresh->tick);
    free(refresh);
}
