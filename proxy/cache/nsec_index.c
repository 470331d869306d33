/* Keeps each zone's ranges in a tree, drops those that newer ones contradict, and builds proofs
 * from the rest. */
#include "dnsweir/cache/nsec_index.h"
#include "dnsweir/dns/rrset_write.h"

#include "dnsweir/util/loop.h"

#include <pthread.h>
#include <search.h>
#include <stdlib.h>

/* A tree's node, and the allocator's headers. */
enum { ITEM_OVERHEAD = 64 };

/* Synthesis is only a short cut, so it may give up early. */
enum { HASHES_MAX = 24 };

/* Larger sets are not worth keeping. */
enum { SET_SIZE_MAX = 4096 };

/* A set as it goes into a response: a range, or a zone's SOA. */
struct item {
    struct nsec_range range; /* first, since the trees hold ranges */
    struct list age;
    struct zone *zone;
    uint64_t expires;
    size_t bytes;
    unsigned record_count;
    size_t records_size;
    uint8_t records[]; /* then the range's positions and bitmap */
};

struct zone {
    uint64_t scope;
    struct name name;
    bool is_hashed;
    struct nsec3_parameters parameters;
    void *ranges;      /* a tree; no two overlap */
    struct item *last; /* the range that wraps, which is in no tree */
    struct item *soa;
    size_t count;
};

struct nsec_index {
    pthread_mutex_t lock;
    void *zones;       /* a tree */
    struct list items; /* the one used last comes last */
    size_t bytes_max;
    struct cache_usage usage;
};

static int compare_zones(const void *left, const void *right)
{
    const struct zone *a = left;
    const struct zone *b = right;

    if (a->scope != b->scope)
        return a->scope < b->scope ? -1 : 1;
    return position_compare((struct canonical_position){a->name.wire, a->name.size},
                            (struct canonical_position){b->name.wire, b->name.size});
}

/* One that ends where it starts is a point; one without `next` never ends. */
static bool lies_before(const struct nsec_range *a, const struct nsec_range *b)
{
    return a->next.bytes != NULL && position_compare(a->owner, b->owner) < 0 &&
           position_compare(a->next, b->owner) <= 0;
}

/* Ranges that overlap are equal, so a search for a point finds the range that holds it. */
static int compare_ranges(const void *left, const void *right)
{
    return lies_before(left, right) ? -1 : lies_before(right, left);
}

static void *tree_find(void *const *tree, const void *key,
                       int (*compare)(const void *, const void *))
{
    void **node = tfind(key, tree, compare);
    return node != NULL ? *node : NULL;
}

static void remove_item(struct nsec_index *index, struct item *item)
{
    struct zone *zone = item->zone;

    if (item == zone->soa)
        zone->soa = NULL;
    else if (item == zone->last)
        zone->last = NULL;
    else
        tdelete(item, &zone->ranges, compare_ranges);
    list_remove(&item->age);
    zone->count--;
    index->usage.entries--;
    index->usage.bytes -= item->bytes;
    free(item);
}

static void remove_if_empty(struct nsec_index *index, struct zone *zone)
{
    if (zone->count > 0)
        return;
    tdelete(zone, &index->zones, compare_zones);
    index->usage.bytes -= sizeof *zone + ITEM_OVERHEAD;
    free(zone);
}

static void evict(struct nsec_index *index)
{
    for (struct list *oldest;
         index->usage.bytes > index->bytes_max && (oldest = list_pop(&index->items)) != NULL;) {
        struct item *item = CONTAINER_OF(oldest, struct item, age);
        struct zone *zone = item->zone;
        remove_item(index, item);
        remove_if_empty(index, zone);
        index->usage.evictions++;
    }
}

struct nsec_index *nsec_index_new(void)
{
    struct nsec_index *index = calloc(1, sizeof *index);

    if (index != NULL) {
        pthread_mutex_init(&index->lock, NULL);
        list_init(&index->items);
    }
    return index;
}

void nsec_index_free(struct nsec_index *index)
{
    nsec_index_resize(index, 0);
    pthread_mutex_destroy(&index->lock);
    free(index);
}

void nsec_index_resize(struct nsec_index *index, size_t bytes)
{
    pthread_mutex_lock(&index->lock);
    index->bytes_max = bytes;
    evict(index);
    pthread_mutex_unlock(&index->lock);
}

struct cache_usage nsec_index_usage(struct nsec_index *index)
{
    pthread_mutex_lock(&index->lock);
    struct cache_usage usage = index->usage;
    pthread_mutex_unlock(&index->lock);
    return usage;
}

size_t nsec_index_flush(struct nsec_index *index, const struct name *name)
{
    size_t count = 0;

    pthread_mutex_lock(&index->lock);
    LIST_FOR_EACH (link, &index->items) {
        struct item *item = CONTAINER_OF(link, struct item, age);
        struct zone *zone = item->zone;
        if (!name_within(&zone->name, name) && !name_within(name, &zone->name))
            continue;
        remove_item(index, item);
        remove_if_empty(index, zone);
        count++;
    }
    pthread_mutex_unlock(&index->lock);
    return count;
}

static struct zone *zone_for(struct nsec_index *index, uint64_t scope, const struct name *name)
{
    struct zone key = {.scope = scope, .name = *name};
    struct zone *zone = tree_find(&index->zones, &key, compare_zones);

    if (zone != NULL || (zone = malloc(sizeof *zone)) == NULL)
        return zone;
    *zone = key;
    if (tsearch(zone, &index->zones, compare_zones) == NULL) {
        free(zone);
        return NULL;
    }
    index->usage.bytes += sizeof *zone + ITEM_OVERHEAD;
    return zone;
}

static void remove_between(struct nsec_index *index, struct zone *zone,
                           struct canonical_position from, struct canonical_position to)
{
    const struct nsec_range range = {.owner = from, .next = to};

    for (struct item *item; (item = tree_find(&zone->ranges, &range, compare_ranges)) != NULL;)
        remove_item(index, item);
}

/* Makes room for a range: the zone has changed wherever an older one disagrees. */
static void remove_contradictions(struct nsec_index *index, struct zone *zone,
                                  const struct nsec_range *range,
                                  const struct nsec3_parameters *hashing)
{
    const struct canonical_position start = {range->owner.bytes, 0};
    const struct canonical_position never = {NULL, 0};
    bool is_rechained = zone->is_hashed != (hashing != NULL) ||
                        (hashing != NULL && !nsec3_parameters_equal(hashing, &zone->parameters));

    if (zone->last != NULL && (is_rechained || nsec_range_holds(&zone->last->range, range->owner) ||
                               nsec_range_holds(range, zone->last->range.owner)))
        remove_item(index, zone->last);
    if (is_rechained) {
        remove_between(index, zone, start, never);
    } else if (nsec_range_wraps(range)) {
        remove_between(index, zone, range->owner, never);
        if (range->next.size > 0)
            remove_between(index, zone, start, range->next);
    } else {
        remove_between(index, zone, range->owner, range->next);
    }
    zone->is_hashed = hashing != NULL;
    if (hashing != NULL)
        zone->parameters = *hashing;
}

static const uint8_t *keep(uint8_t **room, const uint8_t *bytes, size_t size)
{
    const uint8_t *kept = *room;

    if (size > 0)
        *room = mempcpy(*room, bytes, size);
    return kept;
}

static struct item *item_new(const struct rrset_view *view, const struct rrset *set,
                             const struct nsec_range *range)
{
    uint8_t records[SET_SIZE_MAX];
    struct writer out = {.wire = records, .capacity = sizeof records};
    unsigned record_count = rrset_write(&out, view, set, false);
    size_t bytes =
        sizeof(struct item) + out.size + range->owner.size + range->next.size + range->types_size;
    struct item *item = out.failed ? NULL : malloc(bytes);

    if (item == NULL)
        return NULL;
    *item = (struct item){.range = *range,
                          .bytes = bytes + ITEM_OVERHEAD,
                          .record_count = record_count,
                          .records_size = out.size};
    uint8_t *room = mempcpy(item->records, records, out.size);
    item->range.owner.bytes = keep(&room, range->owner.bytes, range->owner.size);
    item->range.next.bytes = keep(&room, range->next.bytes, range->next.size);
    item->range.types = keep(&room, range->types, range->types_size);
    return item;
}

/* False if memory ran out. `reading` is NULL for an SOA. */
static bool insert_item(struct nsec_index *index, struct zone *zone, struct item *item,
                        const struct nsec_range_reading *reading, bool is_hashed)
{
    if (reading == NULL) {
        if (zone->soa != NULL)
            remove_item(index, zone->soa);
        zone->soa = item;
    } else {
        remove_contradictions(index, zone, &item->range, is_hashed ? &reading->parameters : NULL);
        if (nsec_range_wraps(&item->range))
            zone->last = item;
        else if (tsearch(item, &zone->ranges, compare_ranges) == NULL)
            return false;
    }
    item->zone = zone;
    zone->count++;
    list_append(&index->items, &item->age);
    index->usage.entries++;
    index->usage.bytes += item->bytes;
    return true;
}

void nsec_index_add(struct nsec_index *index, uint64_t scope, uint64_t now, const struct name *zone,
                    const struct rrset_view *view, const struct rrset *set)
{
    struct record record = rrset_first(view, set);
    bool is_soa = set->type == DNS_TYPE_SOA;
    bool is_hashed = set->type == DNS_TYPE_NSEC3;
    struct nsec_range_reading reading;

    reading.range = (struct nsec_range){0};
    if (set->count != 1 ||
        (is_soa ? !name_equal(&set->owner, zone)
                : !nsec_range_read(&reading, view->message->wire, &record, &set->owner, zone) ||
                      nsec_range_is_made_up(&reading.range, is_hashed) ||
                      (is_hashed && reading.parameters.iterations > NSEC3_ITERATIONS_MAX)))
        return;
    struct item *item = item_new(view, set, &reading.range);
    if (item == NULL)
        return;
    item->expires = now + set->ttl * SECOND;

    pthread_mutex_lock(&index->lock);
    struct zone *home = zone_for(index, scope, zone);
    if (home == NULL || !insert_item(index, home, item, is_soa ? NULL : &reading, is_hashed))
        free(item);
    if (home != NULL)
        remove_if_empty(index, home);
    evict(index);
    pthread_mutex_unlock(&index->lock);
}

struct search {
    const struct zone *zone;
    uint64_t now;
};

static const struct nsec_range *find_range(const void *context, struct canonical_position position)
{
    const struct search *search = context;
    const struct nsec_range point = {.owner = position, .next = position};
    const struct item *item = tree_find(&search->zone->ranges, &point, compare_ranges);

    if (item == NULL && search->zone->last != NULL &&
        nsec_range_holds(&search->zone->last->range, position))
        item = search->zone->last;
    return item != NULL && search->now < item->expires ? &item->range : NULL;
}

static struct zone *nearest_zone(struct nsec_index *index, const struct nsec_query *query)
{
    struct zone key;

    key.scope = query->scope;
    key.name = *query->name;
    if (query->type == DNS_TYPE_DS)
        name_parent(&key.name, &key.name);
    for (; key.name.size >= query->anchor->size; name_parent(&key.name, &key.name)) {
        struct zone *zone = tree_find(&index->zones, &key, compare_zones);
        if (zone != NULL || key.name.size == 1)
            return zone;
    }
    return NULL;
}

static void cite(struct nsec_index *index, struct item *item, uint64_t now, struct writer *out,
                 struct nsec_answer *answer)
{
    write_bytes(out, item->records, item->records_size);
    answer->record_count += item->record_count;
    answer->ttl = (uint32_t)earlier(answer->ttl, (item->expires - now + SECOND - 1) / SECOND);
    list_remove(&item->age);
    list_append(&index->items, &item->age);
}

static struct nsec_answer prove(struct nsec_index *index, struct zone *zone,
                                const struct nsec_query *query, struct writer *out)
{
    const struct search search = {zone, query->now};
    const struct denial denial = {&zone->name, zone->is_hashed ? &zone->parameters : NULL,
                                  find_range, &search, &(int){HASHES_MAX}};
    struct proof proof = denial_prove(&denial, query->name, query->type);

    if (proof.kind == PROOF_NONE && proof.own == NULL && zone->is_hashed)
        proof = denial_find_expansion(&denial, query->name);
    struct nsec_answer answer = {proof.kind, proof.encloser_labels, zone->name.size, TTL_CAP, 0};
    if (proof.kind == PROOF_NONE || proof.opt_out)
        return (struct nsec_answer){0};
    if (proof.kind == PROOF_NO_MATCH) {
        cite(index, CONTAINER_OF(proof.no_closer, struct item, range), query->now, out, &answer);
        return answer;
    }
    if (zone->soa == NULL || query->now >= zone->soa->expires)
        return (struct nsec_answer){0};
    cite(index, zone->soa, query->now, out, &answer);
    for (size_t i = 0; i < proof.range_count; i++)
        cite(index, CONTAINER_OF(proof.ranges[i], struct item, range), query->now, out, &answer);
    return answer;
}

struct nsec_answer nsec_index_prove(struct nsec_index *index, const struct nsec_query *query,
                                    struct writer *out)
{
    struct nsec_answer answer = {0};

    pthread_mutex_lock(&index->lock);
    struct zone *zone = nearest_zone(index, query);
    if (zone != NULL && (zone->ranges != NULL || zone->last != NULL) &&
        (zone->is_hashed ? query->uses_nsec3 : query->uses_nsec))
        answer = prove(index, zone, query, out);
    pthread_mutex_unlock(&index->lock);
    return answer;
}
