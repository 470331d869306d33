/* Reports floods, and queues the queries of those who flood a zone that suffers. */
#include "dnsweir/resolve/flood.h"

#include "flood_blame.h"
#include "flood_names.h"
#include "flood_watch.h"

#include "dnsweir/dnssec/denial.h"
#include "dnsweir/log/log.h"

#include <sodium.h>
#include <stdlib.h>

enum { FLOODS_MAX = 32, WAITING_MAX = 1024, CLIENTS_NAMED = 3 };

/* A bystander has a small load, and a small part of the heaviest client's. */
enum { BYSTANDER_LOAD = 128, BYSTANDER_PART = 4, SPARED_MAX = 256 };

/* A prompt answer earns a limited zone one credit, and any other end costs several. Credit beyond
 * the first few buys slots, so a zone that is well again gains half as many again in each round
 * trip. */
enum { CREDIT_LOST = 3, CREDIT_UNUSED = 24, CREDIT_PER_SLOT = 2, CREDIT_RECOVERED = 64 };

struct flood {
    struct list link;
    struct list waiting;
    size_t waiting_count;
    bool is_limited; /* otherwise it is only reported */
    uint64_t limited_at;
    uint32_t credit;
    struct client_buckets heaviest;
    uint16_t watch;
    uint64_t scope;
    bool is_sensitive;
    struct name zone;
};

struct flood_guard {
    struct loop *loop;
    void (*proceed)(struct flood_ticket *ticket, bool may_ask);
    uint32_t max_in_flight;
    struct list floods;
    size_t flood_count;
    struct task release;
    struct timer review;
    struct blame blame;
    struct watch_table table;
};

static struct watch *watch_of(struct flood_guard *guard, const struct flood *flood)
{
    return watch_at(&guard->table, flood->watch, loop_now(guard->loop));
}

static const char *zone_to_text(const struct flood *flood, char text[NAME_TEXT_SIZE])
{
    struct name shown;

    name_ancestor(&shown, &flood->zone, flood->is_sensitive ? 1 : NAME_LABELS_MAX);
    return name_to_text(shown.wire, text);
}

static void log_flood(const struct flood_guard *guard, const struct flood *flood,
                      const struct top_clients *top)
{
    char clients[CLIENTS_NAMED * (ADDRESS_TEXT_SIZE + 2)] = "";
    char address[ADDRESS_TEXT_SIZE];
    char zone[NAME_TEXT_SIZE];

    for (size_t i = 0; i < CLIENTS_NAMED && i < top->count; i++)
        snprintf(clients + strlen(clients), ADDRESS_TEXT_SIZE + 2, "%s%s", i > 0 ? ", " : "",
                 address_host_to_text(&top->clients[i].address, address));
    LOG(LEVEL_WARNING, "flood_detected", LOG_TEXT("zone", zone_to_text(flood, zone)),
        LOG_TEXT("top_clients", clients), LOG_NUMBER("max_in_flight", guard->max_in_flight),
        LOG_TEXT("action", flood->is_limited ? "limit" : "watch"));
}

static uint32_t load_of(struct flood_guard *guard, struct client_buckets client)
{
    return blame_load(&guard->blame, client, loop_now(guard->loop));
}

static void weigh_client(struct flood_guard *guard, struct flood *flood,
                         struct client_buckets client)
{
    if (load_of(guard, client) >= load_of(guard, flood->heaviest))
        flood->heaviest = client;
}

static struct flood *add_flood(struct flood_guard *guard, const struct flood_query *query,
                               size_t labels, uint16_t watch)
{
    struct flood *flood = malloc(sizeof *flood);

    if (flood == NULL)
        return NULL;
    *flood =
        (struct flood){.watch = watch, .scope = query->scope, .is_sensitive = query->is_sensitive};
    name_ancestor(&flood->zone, query->name, labels);
    list_init(&flood->waiting);
    list_append(&guard->floods, &flood->link);
    guard->table.watches[watch].flood = flood;
    if (guard->flood_count++ == 0)
        timer_set(&guard->review, loop_now(guard->loop) + SECOND);
    return flood;
}

static size_t labels_at(const struct flood_ticket *ticket, size_t depth)
{
    return ticket->depths.labels + depth * ticket->depths.step;
}

static void look_for_flood(struct flood_guard *guard, const struct flood_ticket *ticket,
                           const struct flood_query *query)
{
    size_t depth = 0;
    enum trouble trouble = watch_find_trouble(&guard->table, ticket, &depth);
    bool suffers = trouble == TROUBLE_SUFFERING;
    struct flood *flood = guard->table.watches[ticket->watches[depth]].flood;
    struct top_clients top;

    if (trouble == TROUBLE_NONE || (flood != NULL && (flood->is_limited || !suffers)))
        return;
    /* Floods that do no harm leave room for those that do. */
    if (flood == NULL && guard->flood_count < (suffers ? FLOODS_MAX : FLOODS_MAX / 2))
        flood = add_flood(guard, query, labels_at(ticket, depth), ticket->watches[depth]);
    if (flood == NULL)
        return;
    flood->is_limited = suffers;
    flood->limited_at = ticket->sent_at;
    flood->heaviest = ticket->client;
    blame_top_clients(&guard->blame, flood->watch, &top);
    for (size_t i = 0; i < top.count; i++)
        weigh_client(guard, flood, client_buckets_for(&guard->blame.key, &top.clients[i].address));
    log_flood(guard, flood, &top);
}

static struct flood *limit_over(const struct flood_guard *guard, const struct flood_query *query)
{
    LIST_FOR_EACH (link, &guard->floods) {
        struct flood *flood = CONTAINER_OF(link, struct flood, link);
        if (flood->is_limited && flood->scope == query->scope &&
            query->name->size > flood->zone.size && name_within(query->name, &flood->zone))
            return flood;
    }
    return NULL;
}

static bool has_free_slot(struct flood_guard *guard, const struct flood *flood)
{
    const struct watch *watch = watch_of(guard, flood);

    return watch->pending - watch->spared <
           guard->max_in_flight +
               (later(flood->credit, CREDIT_UNUSED) - CREDIT_UNUSED) / CREDIT_PER_SLOT;
}

/* A flood from countless addresses has no heavy client, and so gets few queries past the limit. */
static bool may_be_spared(struct flood_guard *guard, const struct flood *flood,
                          const struct flood_ticket *ticket)
{
    uint32_t load = load_of(guard, ticket->client);
    uint32_t heaviest = load_of(guard, flood->heaviest);

    return load <= BYSTANDER_LOAD && load * BYSTANDER_PART <= heaviest &&
           watch_of(guard, flood)->spared < earlier(heaviest, SPARED_MAX);
}

static void enter(struct flood_guard *guard, const struct flood *flood, struct flood_ticket *ticket,
                  bool is_spared)
{
    ticket->sent_at = loop_now(guard->loop);
    ticket->is_spared = is_spared;
    watch_of(guard, flood)->spared += is_spared;
    watch_enter(&guard->table, ticket, flood->watch);
}

static enum flood_admission admit_to_limited(struct flood_guard *guard, struct flood *flood,
                                             struct flood_ticket *ticket,
                                             const struct flood_query *query)
{
    blame_charge(&guard->blame, ticket, query->client);
    weigh_client(guard, flood, ticket->client);
    ticket->depths.labels = (uint8_t)name_label_count(&flood->zone);

    bool is_spared = may_be_spared(guard, flood, ticket);
    if (is_spared || (flood->waiting_count == 0 && has_free_slot(guard, flood))) {
        enter(guard, flood, ticket, is_spared);
        return FLOOD_GO;
    }
    if (flood->waiting_count == WAITING_MAX) {
        blame_settle(&guard->blame, ticket, true, loop_now(guard->loop));
        return FLOOD_FULL;
    }
    flood->waiting_count++;
    ticket->awaited = flood;
    list_append(&flood->waiting, &ticket->link);
    return FLOOD_WAIT;
}

enum flood_admission flood_admit(struct flood_guard *guard, struct flood_ticket *ticket,
                                 const struct flood_query *query)
{
    if (guard->max_in_flight == 0)
        return FLOOD_GO;
    struct flood *flood = limit_over(guard, query);
    if (flood != NULL)
        return admit_to_limited(guard, flood, ticket, query);
    ticket->sent_at = loop_now(guard->loop);
    if (watch_zones(&guard->table, ticket, query)) {
        blame_charge(&guard->blame, ticket, query->client);
        blame_suspect(&guard->blame, ticket, query->client);
        look_for_flood(guard, ticket, query);
    }
    return FLOOD_GO;
}

static void stop_waiting(struct flood_ticket *ticket)
{
    ticket->awaited->waiting_count--;
    ticket->awaited = NULL;
    list_remove(&ticket->link);
}

/* A bystander's names may be in the upstream's cache, so they say nothing of the zone. */
static void leave_limited(struct flood_guard *guard, struct watch *watch,
                          const struct flood_ticket *ticket, enum ending ending)
{
    struct flood *flood = watch->flood;
    uint64_t now = loop_now(guard->loop);

    task_schedule(guard->loop, &guard->release);
    if (ending == ENDED_UNTOLD || ticket->is_spared)
        return;
    /* A queue that further slots have caused must not become usual. */
    if (ending != ENDED_FAILED && flood->credit <= CREDIT_UNUSED)
        watch_time_answer(watch, ticket->sent_at, now, ticket->sent_at > flood->limited_at);
    if (ending == ENDED_FAILED || !watch_is_prompt(watch, now - ticket->sent_at))
        flood->credit -= (uint32_t)earlier(flood->credit, CREDIT_LOST);
    else if (flood->credit <
             CREDIT_RECOVERED + CREDIT_PER_SLOT * (watch->pending + flood->waiting_count))
        flood->credit++;
}

/* `zone_labels` is the size of the zone that has denied the name, or 0. */
static void end_ticket(struct flood_guard *guard, struct flood_ticket *ticket, enum ending ending,
                       size_t zone_labels)
{
    uint64_t now = loop_now(guard->loop);
    bool has_failed = false;

    while (ticket->watch_count > 0) {
        size_t depth = --ticket->watch_count;
        struct watch *watch = watch_at(&guard->table, ticket->watches[depth], now);
        bool is_limited = watch->flood != NULL && watch->flood->is_limited;

        if (ending != ENDED_UNTOLD && zone_labels > labels_at(ticket, depth))
            ending = ENDED_DELEGATED;
        if (is_limited)
            leave_limited(guard, watch, ticket, ending);
        else if (ending != ENDED_UNTOLD && ending != ENDED_FAILED)
            watch_time_answer(watch, ticket->sent_at, now, false);
        watch->spared -= ticket->is_spared;
        has_failed |= !watch_leave(watch, ending, ticket->sent_at, now);
        /* The zones above are not to blame for a flood that has been found. */
        if (is_limited)
            ending = ENDED_UNTOLD;
        else if (watch->flood != NULL && ending == ENDED_DENIED)
            ending = ENDED_ANSWERED;
    }
    if (ticket->is_charged)
        blame_settle(&guard->blame, ticket, has_failed, now);
}

void flood_return(struct flood_guard *guard, struct flood_ticket *ticket,
                  enum flood_outcome outcome)
{
    if (ticket->awaited != NULL) {
        stop_waiting(ticket);
        blame_settle(&guard->blame, ticket, true, loop_now(guard->loop));
    } else if (ticket->watch_count > 0) {
        end_ticket(guard, ticket, outcome == OUTCOME_BAD ? ENDED_FAILED : ENDED_UNTOLD, 0);
    }
}

void flood_answered(struct flood_guard *guard, struct flood_ticket *ticket,
                    const struct message *response)
{
    if (ticket->watch_count == 0)
        return;
    if (response->rcode == DNS_SERVFAIL || response->rcode == DNS_REFUSED)
        end_ticket(guard, ticket, ENDED_FAILED, 0);
    else if (response->rcode != DNS_NXDOMAIN && !response_claims_compact_denial(response))
        end_ticket(guard, ticket, ENDED_ANSWERED, 0);
    else
        end_ticket(guard, ticket,
                   name_is_address_lookup(&response->name) ? ENDED_ANSWERED : ENDED_DENIED,
                   ticket->is_charged ? denying_zone_labels(response) : 0);
}

static bool is_over(struct flood_guard *guard, const struct flood *flood)
{
    const struct watch *watch = watch_of(guard, flood);

    if (!flood->is_limited)
        return watch_is_clear_of(watch, TROUBLE_DENIALS);
    return flood->waiting_count == 0 && watch_is_clear_of(watch, TROUBLE_SUFFERING) &&
           (flood->credit >= CREDIT_RECOVERED || watch->pending == watch->spared);
}

static void let_go(struct flood_guard *guard, struct list *link, bool is_spared, bool may_ask)
{
    struct flood_ticket *ticket = CONTAINER_OF(link, struct flood_ticket, link);
    const struct flood *flood = ticket->awaited;

    stop_waiting(ticket);
    enter(guard, flood, ticket, is_spared);
    guard->proceed(ticket, may_ask);
}

static void end_flood(struct flood_guard *guard, struct flood *flood, bool may_ask)
{
    struct watch *watch = watch_of(guard, flood);
    char zone[NAME_TEXT_SIZE];

    list_remove(&flood->link);
    guard->flood_count--;
    while (flood->waiting_count > 0)
        let_go(guard, flood->waiting.next, false, may_ask);
    watch->flood = NULL;
    watch->owed = 0;
    if (may_ask)
        LOG(LEVEL_INFO, "flood_ended", LOG_TEXT("zone", zone_to_text(flood, zone)));
    free(flood);
}

static void release(void *context)
{
    struct flood_guard *guard = context;

    LIST_FOR_EACH (link, &guard->floods) {
        struct flood *flood = CONTAINER_OF(link, struct flood, link);
        while (flood->waiting_count > 0 && has_free_slot(guard, flood))
            let_go(guard, flood->waiting.next, false, true);
        if (guard->max_in_flight == 0)
            end_flood(guard, flood, true);
    }
}

/* Early in a flood, a busy bystander can look like its cause. */
static void spare_waiting(struct flood_guard *guard, struct flood *flood)
{
    LIST_FOR_EACH (link, &flood->waiting) {
        if (may_be_spared(guard, flood, CONTAINER_OF(link, struct flood_ticket, link)))
            let_go(guard, link, true, true);
    }
}

static void review(void *context)
{
    struct flood_guard *guard = context;

    LIST_FOR_EACH (link, &guard->floods) {
        struct flood *flood = CONTAINER_OF(link, struct flood, link);
        spare_waiting(guard, flood);
        if (is_over(guard, flood))
            end_flood(guard, flood, true);
    }
    if (guard->flood_count > 0)
        timer_set(&guard->review, loop_now(guard->loop) + SECOND);
}

struct flood_guard *flood_guard_new(struct loop *loop, void (*proceed)(struct flood_ticket *, bool))
{
    struct flood_guard *guard = calloc(1, sizeof *guard);

    if (guard == NULL)
        return NULL;
    guard->loop = loop;
    guard->proceed = proceed;
    list_init(&guard->floods);
    task_init(&guard->release, release, guard);
    timer_init(&guard->review, loop, review, guard);
    randombytes_buf(guard->table.key, sizeof guard->table.key);
    randombytes_buf(&guard->blame.key, sizeof guard->blame.key);
    return guard;
}

void flood_guard_limit(struct flood_guard *guard, uint32_t max_in_flight)
{
    guard->max_in_flight = max_in_flight;
    task_schedule(guard->loop, &guard->release);
}

void flood_guard_close(struct flood_guard *guard)
{
    guard->max_in_flight = 0;
    LIST_FOR_EACH (link, &guard->floods)
        end_flood(guard, CONTAINER_OF(link, struct flood, link), false);
}

void flood_guard_free(struct flood_guard *guard)
{
    if (guard == NULL)
        return;
    task_cancel(&guard->release);
    timer_cancel(&guard->review);
    free(guard);
}
