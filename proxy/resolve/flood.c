/* Keeps decaying counts for busy zones, finds the flooded one, and queues its queries. */
#include "dnsweir/resolve/flood.h"

#include "dnsweir/log/log.h"
#include "dnsweir/resolve/top_clients.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

enum { WATCHES = 1024, FLOODS_MAX = 32, WAITING_MAX = 1024, SUSPECTS = 256, CLIENTS_NAMED = 3 };

/* A zone is flooded with this many, if they also outnumber its good answers several times. */
enum { BAD_LIMIT = 100, PENDING_LIMIT = 512, GOOD_WEIGHT = 4 };

/* From here on, the zones below it are watched too. */
enum { WARM = 8 };

/* Counts halve in this time. */
#define EPOCH (5 * SECOND)

struct watch {
    uint32_t tag;
    uint32_t epoch;
    uint32_t pending;
    uint32_t bad;
    uint32_t good;
    struct flood *flood;
};

struct flood {
    struct list link;
    struct list waiting;
    size_t waiting_count;
    uint16_t watch;
    uint64_t scope;
    bool is_sensitive;
    struct name zone;
};

/* A recent query for a warm zone. */
struct suspect {
    union address client;
    uint16_t watches[FLOOD_DEPTHS];
    uint8_t watch_count;
};

struct flood_guard {
    struct loop *loop;
    void (*proceed)(struct flood_ticket *ticket, bool may_ask);
    uint32_t max_in_flight;
    struct list floods;
    size_t flood_count;
    struct task release;
    struct timer review;
    uint8_t key[crypto_shorthash_KEYBYTES];
    size_t next_suspect;
    struct suspect suspects[SUSPECTS];
    struct watch watches[WATCHES];
};

static struct watch *aged(struct flood_guard *guard, size_t index)
{
    struct watch *watch = &guard->watches[index];
    uint32_t epoch = (uint32_t)(loop_now(guard->loop) / EPOCH);
    uint64_t halvings = earlier(epoch - watch->epoch, 31);

    watch->epoch = epoch;
    watch->bad >>= halvings;
    watch->good >>= halvings;
    return watch;
}

static uint32_t weight_of(const struct watch *watch)
{
    return watch->pending + watch->bad;
}

/* Of its two slots, the one that it has or may take. -1 if other zones need both. */
static int find_watch(struct flood_guard *guard, uint64_t scope, const uint8_t *zone, size_t size)
{
    uint32_t hash[2];

    crypto_shorthash((uint8_t *)hash, zone, size, guard->key);
    hash[0] ^= (uint32_t)scope;
    hash[1] ^= (uint32_t)(scope >> 32);
    const size_t slots[] = {hash[0] % WATCHES, hash[0] / WATCHES % WATCHES};
    for (size_t i = 0; i < 2; i++) {
        if (guard->watches[slots[i]].tag == hash[1])
            return (int)(aged(guard, slots[i]) - guard->watches);
    }
    for (size_t i = 0; i < 2; i++) {
        struct watch *watch = aged(guard, slots[i]);
        if (watch->pending == 0 && watch->bad < WARM && watch->flood == NULL) {
            *watch = (struct watch){.tag = hash[1], .epoch = watch->epoch};
            return (int)slots[i];
        }
    }
    return -1;
}

static void hold(struct flood_guard *guard, struct flood_ticket *ticket, uint16_t index)
{
    ticket->watches[ticket->watch_count++] = index;
    guard->watches[index].pending++;
}

static bool is_from(const struct suspect *suspect, uint16_t watch)
{
    for (size_t i = 0; i < suspect->watch_count; i++) {
        if (suspect->watches[i] == watch)
            return true;
    }
    return false;
}

static const char *zone_to_text(const struct flood *flood, char text[NAME_TEXT_SIZE])
{
    struct name shown;

    name_ancestor(&shown, &flood->zone, flood->is_sensitive ? 1 : NAME_LABELS_MAX);
    return name_to_text(shown.wire, text);
}

static void log_flood(const struct flood_guard *guard, const struct flood *flood)
{
    char clients[CLIENTS_NAMED * (ADDRESS_TEXT_SIZE + 2)] = "";
    char address[ADDRESS_TEXT_SIZE];
    char zone[NAME_TEXT_SIZE];
    struct top_clients top = {0};

    for (size_t i = 0; i < SUSPECTS; i++) {
        if (is_from(&guard->suspects[i], flood->watch))
            top_clients_add(&top, &guard->suspects[i].client, 1);
    }
    top_clients_sort(&top);
    for (size_t i = 0; i < CLIENTS_NAMED && i < top.count; i++)
        snprintf(clients + strlen(clients), ADDRESS_TEXT_SIZE + 2, "%s%s", i > 0 ? ", " : "",
                 address_host_to_text(&top.clients[i].address, address));
    LOG(LEVEL_WARNING, "flood_detected", LOG_TEXT("zone", zone_to_text(flood, zone)),
        LOG_TEXT("top_clients", clients), LOG_NUMBER("max_in_flight", guard->max_in_flight));
}

static void begin_flood(struct flood_guard *guard, const struct flood_query *query,
                        const struct name *zone, uint16_t watch)
{
    struct flood *flood = guard->flood_count < FLOODS_MAX ? malloc(sizeof *flood) : NULL;

    if (flood == NULL)
        return;
    *flood = (struct flood){
        .watch = watch, .scope = query->scope, .is_sensitive = query->is_sensitive, .zone = *zone};
    list_init(&flood->waiting);
    list_append(&guard->floods, &flood->link);
    guard->watches[watch].flood = flood;
    if (guard->flood_count++ == 0)
        timer_set(&guard->review, loop_now(guard->loop) + SECOND);
    log_flood(guard, flood);
}

/* What a flood further down has pending is not this zone's fault. */
static bool is_flooded(const struct flood_guard *guard, const struct watch *watch, uint64_t scope,
                       const struct name *zone)
{
    uint32_t pending = watch->pending;

    LIST_FOR_EACH (link, &guard->floods) {
        const struct flood *flood = CONTAINER_OF(link, struct flood, link);
        if (flood->scope == scope && name_within(&flood->zone, zone))
            pending -= (uint32_t)earlier(pending, guard->watches[flood->watch].pending);
    }
    return (watch->bad >= BAD_LIMIT && watch->bad > GOOD_WEIGHT * watch->good) ||
           (pending >= PENDING_LIMIT && pending > GOOD_WEIGHT * watch->good);
}

/* The blame goes to the deepest zone that has most of the trouble. */
static void look_for_flood(struct flood_guard *guard, const struct flood_ticket *ticket,
                           const struct flood_query *query)
{
    struct name zone;

    for (size_t depth = 0; depth < ticket->watch_count; depth++) {
        const struct watch *watch = &guard->watches[ticket->watches[depth]];
        if (weight_of(watch) < BAD_LIMIT)
            continue;
        name_ancestor(&zone, query->name, FLOOD_LABELS_MIN + depth);
        if (!is_flooded(guard, watch, query->scope, &zone))
            continue;
        while (depth + 1 < ticket->watch_count &&
               2 * weight_of(&guard->watches[ticket->watches[depth + 1]]) > weight_of(watch))
            depth++;
        for (size_t above = 0; above < depth; above++)
            guard->watches[ticket->watches[above]].bad = 0;
        name_ancestor(&zone, query->name, FLOOD_LABELS_MIN + depth);
        begin_flood(guard, query, &zone, ticket->watches[depth]);
        return;
    }
}

static void watch_zones(struct flood_guard *guard, struct flood_ticket *ticket,
                        const struct flood_query *query)
{
    const struct name *name = query->name;
    uint8_t offsets[NAME_LABELS_MAX];
    size_t count = name_split(name, offsets);

    for (size_t labels = FLOOD_LABELS_MIN; labels < count && ticket->watch_count < FLOOD_DEPTHS;
         labels++) {
        size_t offset = offsets[count - labels];
        int index = find_watch(guard, query->scope, name->wire + offset, name->size - offset);
        if (index >= 0)
            hold(guard, ticket, (uint16_t)index);
        if (index < 0 || weight_of(&guard->watches[index]) < WARM)
            break;
    }
    if (ticket->watch_count == 0 || weight_of(&guard->watches[ticket->watches[0]]) < WARM)
        return;
    struct suspect *suspect = &guard->suspects[guard->next_suspect++ % SUSPECTS];
    suspect->client = *query->client;
    suspect->watch_count = ticket->watch_count;
    memcpy(suspect->watches, ticket->watches, sizeof suspect->watches);
    look_for_flood(guard, ticket, query);
}

static struct flood *flood_over(const struct flood_guard *guard, const struct flood_query *query)
{
    LIST_FOR_EACH (link, &guard->floods) {
        struct flood *flood = CONTAINER_OF(link, struct flood, link);
        if (flood->scope == query->scope && query->name->size > flood->zone.size &&
            name_within(query->name, &flood->zone))
            return flood;
    }
    return NULL;
}

enum flood_admission flood_admit(struct flood_guard *guard, struct flood_ticket *ticket,
                                 const struct flood_query *query)
{
    if (guard->max_in_flight == 0)
        return FLOOD_GO;
    struct flood *flood = flood_over(guard, query);
    if (flood == NULL) {
        watch_zones(guard, ticket, query);
        return FLOOD_GO;
    }
    if (flood->waiting_count == 0 && guard->watches[flood->watch].pending < guard->max_in_flight) {
        hold(guard, ticket, flood->watch);
        return FLOOD_GO;
    }
    if (flood->waiting_count == WAITING_MAX)
        return FLOOD_FULL;
    flood->waiting_count++;
    ticket->awaited = flood;
    list_append(&flood->waiting, &ticket->link);
    return FLOOD_WAIT;
}

void flood_return(struct flood_guard *guard, struct flood_ticket *ticket,
                  enum flood_outcome outcome)
{
    if (ticket->awaited != NULL) {
        ticket->awaited->waiting_count--;
        ticket->awaited = NULL;
        list_remove(&ticket->link);
    }
    while (ticket->watch_count > 0) {
        struct watch *watch = aged(guard, ticket->watches[--ticket->watch_count]);
        watch->pending--;
        watch->bad += outcome == OUTCOME_BAD;
        watch->good += outcome == OUTCOME_GOOD;
        if (watch->flood != NULL) {
            outcome = OUTCOME_NONE;
            task_schedule(guard->loop, &guard->release);
        }
    }
}

static bool is_over(struct flood_guard *guard, const struct flood *flood)
{
    const struct watch *watch = aged(guard, flood->watch);

    return guard->max_in_flight == 0 ||
           (watch->good >= BAD_LIMIT / 2 && watch->good > watch->bad) ||
           (watch->bad < BAD_LIMIT / 4 && flood->waiting_count == 0 &&
            watch->pending < guard->max_in_flight && watch->pending < PENDING_LIMIT / 4);
}

static void let_one_go(struct flood_guard *guard, struct flood *flood, bool may_ask)
{
    struct flood_ticket *ticket = CONTAINER_OF(flood->waiting.next, struct flood_ticket, link);

    flood_return(guard, ticket, OUTCOME_NONE);
    hold(guard, ticket, flood->watch);
    guard->proceed(ticket, may_ask);
}

static void end_flood(struct flood_guard *guard, struct flood *flood, bool may_ask)
{
    char zone[NAME_TEXT_SIZE];

    list_remove(&flood->link);
    guard->flood_count--;
    while (flood->waiting_count > 0)
        let_one_go(guard, flood, may_ask);
    guard->watches[flood->watch].flood = NULL;
    if (may_ask)
        LOG(LEVEL_INFO, "flood_ended", LOG_TEXT("zone", zone_to_text(flood, zone)));
    free(flood);
}

static void release(void *context)
{
    struct flood_guard *guard = context;

    LIST_FOR_EACH (link, &guard->floods) {
        struct flood *flood = CONTAINER_OF(link, struct flood, link);
        while (flood->waiting_count > 0 &&
               guard->watches[flood->watch].pending < guard->max_in_flight)
            let_one_go(guard, flood, true);
        if (is_over(guard, flood))
            end_flood(guard, flood, true);
    }
}

static void review(void *context)
{
    struct flood_guard *guard = context;

    release(guard);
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
    crypto_shorthash_keygen(guard->key);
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
