/* Keeps the learned trust points under a lock, and decides when their file is read and written. */
#include "state_file.h"

#include "dnsweir/log/log.h"
#include "dnsweir/util/atomic_file.h"
#include "dnsweir/validator/trust_store.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

struct trust_store {
    void (*wants_saving)(void);
    atomic_uint epoch;
    char path[PATH_MAX]; /* the main thread's; empty for none */
    bool may_write;

    pthread_mutex_t lock; /* for the rest */
    bool is_tracking;
    bool is_unsaved;
    struct trust_points learned;
};

struct trust_store *trust_store_new(void (*wants_saving)(void))
{
    struct trust_store *store = calloc(1, sizeof *store);

    if (store != NULL) {
        store->wants_saving = wants_saving;
        pthread_mutex_init(&store->lock, NULL);
    }
    return store;
}

void trust_store_free(struct trust_store *store)
{
    if (store == NULL)
        return;
    pthread_mutex_destroy(&store->lock);
    free(store->learned.points);
    free(store);
}

/* True if the file may be written. */
static bool read_file(struct trust_points *learned, const char *path)
{
    char aside[PATH_MAX + sizeof ".damaged"];
    const char *reason = NULL;
    enum state_reading result = state_file_read(learned, path, &reason);

    if (result == STATE_READ)
        return true;
    snprintf(aside, sizeof aside, "%s.damaged", path);
    bool is_moved = result == STATE_CORRUPT && rename(path, aside) == 0;
    LOG(LEVEL_ERROR, "anchor_state_unreadable", LOG_TEXT("file", path), LOG_TEXT("reason", reason),
        LOG_TEXT("remedy", is_moved ? "none: it is kept as .damaged, and tracking starts anew from "
                                      "the configured anchors"
                                    : "mend or remove it, and reload; meanwhile the configured "
                                      "anchors hold, and nothing is saved"));
    return is_moved;
}

void trust_store_use_file(struct trust_store *store, const char *path)
{
    struct trust_points learned = {0};
    bool is_same = strcmp(store->path, path != NULL ? path : "") == 0;

    trust_store_save(store);
    if (is_same && (store->may_write || path == NULL))
        return;
    snprintf(store->path, sizeof store->path, "%s", path != NULL ? path : "");
    store->may_write = path != NULL && read_file(&learned, path);
    pthread_mutex_lock(&store->lock);
    /* A file that is new or out of reach takes over what is known. */
    bool keeps_learned = path != NULL && learned.count == 0;
    free(keeps_learned ? learned.points : store->learned.points);
    if (!keeps_learned)
        store->learned = learned;
    store->is_tracking = path != NULL;
    store->is_unsaved = keeps_learned && store->learned.count > 0;
    store->epoch += !is_same || !keeps_learned;
    pthread_mutex_unlock(&store->lock);
    trust_store_save(store);
}

void trust_store_save(struct trust_store *store)
{
    bool is_gone = access(store->path, F_OK) != 0;

    pthread_mutex_lock(&store->lock);
    bool is_due = store->may_write && (store->is_unsaved || (is_gone && store->learned.count > 0));
    char *text = is_due ? state_to_text(&store->learned) : NULL;
    store->is_unsaved &= !is_due;
    pthread_mutex_unlock(&store->lock);
    if (!is_due)
        return;

    int error = text != NULL ? file_replace(store->path, text, strlen(text)) : ENOMEM;
    free(text);
    if (error == 0)
        return;
    pthread_mutex_lock(&store->lock);
    store->is_unsaved = true;
    pthread_mutex_unlock(&store->lock);
    LOG(LEVEL_ERROR, "anchor_state_unsaved", LOG_TEXT("file", store->path),
        LOG_TEXT("reason", strerror(error)),
        LOG_TEXT("remedy",
                 "make its folder writable; until then a restart forgets what was learned"));
}

static struct trust_point *find(const struct trust_store *store, const struct name *zone)
{
    for (size_t i = 0; i < store->learned.count; i++) {
        if (name_equal(&store->learned.points[i].zone, zone))
            return &store->learned.points[i];
    }
    return NULL;
}

void trust_store_get(struct trust_store *store, const struct anchor *anchor,
                     struct trust_point *point)
{
    pthread_mutex_lock(&store->lock);
    const struct trust_point *learned = find(store, &anchor->zone);
    *point = learned != NULL ? *learned : (struct trust_point){0};
    trust_point_configure(point, anchor, store->is_tracking ? KEY_ACCEPTED : KEY_STATIC,
                          time(NULL));
    pthread_mutex_unlock(&store->lock);
}

static struct trust_point *add(struct trust_points *learned)
{
    struct trust_point *points =
        learned->count < TRUST_POINTS_MAX
            ? reallocarray(learned->points, learned->count + 1, sizeof *points)
            : NULL;

    if (points == NULL)
        return NULL;
    learned->points = points;
    points[learned->count] = (struct trust_point){0};
    return &points[learned->count++];
}

static bool has_same_keys(const struct trust_point *a, const struct trust_point *b)
{
    for (size_t i = 0; i < a->count && i < b->count; i++) {
        if (key_tag_of(&a->keys[i]) != key_tag_of(&b->keys[i]) ||
            a->keys[i].state != b->keys[i].state ||
            a->keys[i].is_configured != b->keys[i].is_configured ||
            a->keys[i].since != b->keys[i].since)
            return false;
    }
    return a->count == b->count;
}

void trust_store_put(struct trust_store *store, const struct trust_point *point,
                     struct observation observation)
{
    pthread_mutex_lock(&store->lock);
    struct trust_point *kept = find(store, &point->zone);
    if (kept == NULL && store->is_tracking)
        kept = add(&store->learned);
    if (kept != NULL) {
        store->is_unsaved |= !has_same_keys(kept, point);
        *kept = *point;
    }
    store->epoch += observation.has_revoked;
    bool is_unsaved = store->is_unsaved;
    pthread_mutex_unlock(&store->lock);
    if (is_unsaved)
        store->wants_saving();
}

void trust_store_begin_epoch(struct trust_store *store)
{
    store->epoch++;
}

unsigned trust_store_epoch(struct trust_store *store)
{
    return atomic_load_explicit(&store->epoch, memory_order_relaxed);
}
