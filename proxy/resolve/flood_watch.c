/* Keeps decaying scores for busy zones in a fixed table, and finds the zone that is in trouble. */
#include "flood_watch.h"

#include "flood_names.h"

/* A hundred denials or failures in a row reach the limits. */
enum { DENIED_LIMIT = 100, ANSWER_WEIGHT = 4, FAILURE_WEIGHT = 2, FAILED_LIMIT = 200 };

/* With this many overdue, the guard does not wait for them to time out. */
enum { PENDING_LIMIT = 256 };

/* A suffix whose denials come from zones below it has many owners, so it takes twice as many
 * failures as such answers to blame them all. */
enum { DELEGATED_WEIGHT = 4 };

/* From here on, the zones below it are watched too. */
enum { WARM = 8 };

/* The usual time is the mean of the first answers. It then takes one sample in each interval, so a
 * growing queue outruns it, while a lasting change becomes usual. */
enum { SAMPLES = 32 };
#define SAMPLE_INTERVAL (500 * MILLISECOND)
#define USUAL_AT_FIRST (250 * MILLISECOND)

static void lower(uint32_t *score, uint32_t amount)
{
    *score -= *score < amount ? *score : amount;
}

static uint32_t epoch_at(uint64_t now)
{
    return (uint32_t)(now / FLOOD_EPOCH);
}

static struct watch *aged(struct watch *watch, uint32_t epoch)
{
    if (watch->epoch == epoch)
        return watch;
    uint64_t halvings = earlier(epoch - watch->epoch, 31);

    watch->epoch = epoch;
    watch->denied >>= halvings;
    watch->failed >>= halvings;
    watch->owed >>= halvings;
    if (halvings > 2)
        watch->samples = 0;
    return watch;
}

struct watch *watch_at(struct watch_table *table, size_t index, uint64_t now)
{
    return aged(&table->watches[index], epoch_at(now));
}

static bool is_warm(const struct watch *watch)
{
    return watch->pending + watch->denied + watch->failed >= WARM;
}

/* Multilinear under a random key, so that nobody can aim at another zone's watch. A zone has at
 * least four bytes. */
static uint64_t hash_zone(const uint64_t *key, const uint8_t *zone, size_t size)
{
    uint64_t sum = key[0] * size + key[1] * load32(zone + size - 4);

    for (size_t i = 0; 4 * i + 4 < size; i++)
        sum += key[2 + i] * load32(zone + 4 * i);
    return sum ^ sum >> 32;
}

/* Of its two slots, the one that it has or may take. -1 if other zones need both. */
static int find_watch(struct watch_table *table, uint64_t scope, const uint8_t *zone, size_t size,
                      uint32_t epoch)
{
    uint64_t hash = hash_zone(table->key, zone, size) ^ scope;
    uint32_t tag = (uint32_t)(hash >> 32);
    const size_t slots[] = {hash % WATCHES, hash / WATCHES % WATCHES};

    for (size_t i = 0; i < 2; i++) {
        if (table->watches[slots[i]].tag == tag)
            return (int)(aged(&table->watches[slots[i]], epoch) - table->watches);
    }
    for (size_t i = 0; i < 2; i++) {
        struct watch *watch = aged(&table->watches[slots[i]], epoch);
        if (watch->pending == 0 && !is_warm(watch) && watch->flood == NULL) {
            *watch = (struct watch){
                .tag = tag, .epoch = epoch, .usual = USUAL_AT_FIRST, .parent = WATCHES};
            return (int)slots[i];
        }
    }
    return -1;
}

void watch_enter(struct watch_table *table, struct flood_ticket *ticket, uint16_t index)
{
    struct watch *watch = &table->watches[index];

    ticket->watches[ticket->watch_count++] = index;
    watch->pending++;
    watch->owed += FAILURE_WEIGHT;
    watch->sent_at_sum += ticket->sent_at;
}

/* What the parent's worst child is owed. That child's slot may have gone to another zone. */
static uint32_t owed_to_worst_child(struct watch_table *table, uint16_t parent)
{
    const struct watch *watch = &table->watches[parent];
    const struct watch *child = aged(&table->watches[watch->worst_child], watch->epoch);

    return child->parent == parent ? child->owed : 0;
}

static void link_child(struct watch_table *table, uint16_t parent, uint16_t child)
{
    table->watches[child].parent = parent;
    if (table->watches[child].owed > owed_to_worst_child(table, parent))
        table->watches[parent].worst_child = child;
}

bool watch_is_in_doubt(const struct watch *watch)
{
    return watch->denied >= DENIED_LIMIT / 2 || watch->owed >= FAILED_LIMIT / 2 ||
           watch->failed >= FAILED_LIMIT / 2;
}

bool watch_zones(struct watch_table *table, struct flood_ticket *ticket,
                 const struct flood_query *query)
{
    const struct name *name = query->name;
    uint8_t offsets[NAME_LABELS_MAX];
    size_t count = name_split(name, offsets);
    uint32_t epoch = epoch_at(ticket->sent_at);
    bool is_in_doubt = false;

    ticket->depths = flood_depths_for(name, offsets, count);
    for (size_t labels = ticket->depths.labels;
         labels < count && ticket->watch_count < FLOOD_DEPTHS; labels += ticket->depths.step) {
        size_t offset = offsets[count - labels];
        int index =
            find_watch(table, query->scope, name->wire + offset, name->size - offset, epoch);
        if (index < 0)
            break;
        watch_enter(table, ticket, (uint16_t)index);
        if (is_in_doubt)
            link_child(table, ticket->watches[ticket->watch_count - 2], (uint16_t)index);
        if (!is_warm(&table->watches[index]))
            break;
        is_in_doubt |= watch_is_in_doubt(&table->watches[index]);
    }
    return is_in_doubt;
}

static bool is_late(const struct watch *watch, uint64_t duration)
{
    return duration > SECOND + watch->usual + watch->usual / 2;
}

void watch_time_answer(struct watch *watch, uint64_t sent_at, uint64_t now, bool under_limit)
{
    if (watch->samples < SAMPLES)
        watch->samples++;
    else if (now - watch->usual_at < SAMPLE_INTERVAL ||
             (!under_limit && is_late(watch, now - sent_at)))
        return;
    int32_t duration = (int32_t)earlier(now - sent_at, INT32_MAX);

    watch->usual += (uint32_t)((duration - (int32_t)watch->usual) / watch->samples);
    watch->usual_at = now;
}

bool watch_is_prompt(const struct watch *watch, uint64_t duration)
{
    return duration <= 100 * MILLISECOND + 2 * (uint64_t)watch->usual;
}

bool watch_leave(struct watch *watch, enum ending ending, uint64_t sent_at, uint64_t now)
{
    watch->pending--;
    watch->sent_at_sum -= sent_at;
    if (ending == ENDED_UNTOLD) {
        lower(&watch->owed, FAILURE_WEIGHT);
        return true;
    }
    if (ending == ENDED_FAILED || is_late(watch, now - sent_at)) {
        watch->failed =
            (uint32_t)earlier(watch->failed + FAILURE_WEIGHT, 2 * (uint64_t)FAILED_LIMIT);
        return false;
    }
    uint32_t weight = ending == ENDED_DELEGATED ? DELEGATED_WEIGHT : 1;

    lower(&watch->failed, weight);
    lower(&watch->owed, FAILURE_WEIGHT + weight);
    if (ending != ENDED_DENIED)
        lower(&watch->denied, ANSWER_WEIGHT);
    else if (watch->denied < 2 * DENIED_LIMIT)
        watch->denied++;
    return true;
}

/* Many pending queries alone say only that the upstream is far. */
static bool is_suffering(const struct watch *watch, uint64_t now)
{
    if (watch->failed >= FAILED_LIMIT)
        return true;
    return watch->pending >= PENDING_LIMIT && watch->owed >= watch->pending &&
           is_late(watch, (now * watch->pending - watch->sent_at_sum) / watch->pending);
}

bool watch_is_clear_of(const struct watch *watch, enum trouble trouble)
{
    return trouble == TROUBLE_DENIALS ? watch->denied < DENIED_LIMIT / 4
                                      : watch->failed < FAILED_LIMIT / 4;
}

static enum trouble trouble_of(const struct watch *watch, uint64_t now)
{
    if (is_suffering(watch, now))
        return TROUBLE_SUFFERING;
    return watch->denied >= DENIED_LIMIT && watch->flood == NULL ? TROUBLE_DENIALS : TROUBLE_NONE;
}

static uint32_t score_of(const struct watch *watch, enum trouble trouble)
{
    return trouble == TROUBLE_DENIALS ? watch->denied : watch->owed;
}

static void acquit(struct watch *watch, enum trouble trouble)
{
    watch->denied = 0;
    if (trouble == TROUBLE_SUFFERING) {
        watch->failed = 0;
        watch->owed = 0;
    }
}

enum trouble watch_find_trouble(struct watch_table *table, const struct flood_ticket *ticket,
                                size_t *depth)
{
    const uint16_t *path = ticket->watches;

    for (size_t top = 0; top < ticket->watch_count; top++) {
        enum trouble trouble = trouble_of(&table->watches[path[top]], ticket->sent_at);
        if (trouble == TROUBLE_NONE)
            continue;
        uint32_t half = score_of(&table->watches[path[top]], trouble) / 2;
        size_t at = top;

        while (at + 1 < ticket->watch_count &&
               score_of(&table->watches[path[at + 1]], trouble) > half)
            at++;
        /* The trouble lies beside this name, and a query that goes there will find it. */
        if (trouble == TROUBLE_SUFFERING && owed_to_worst_child(table, path[at]) > half)
            continue;
        for (size_t above = 0; above < at; above++)
            acquit(&table->watches[path[above]], trouble);
        *depth = at;
        return trouble;
    }
    return TROUBLE_NONE;
}
