/* What RFC 5011 has taught the process about its anchors. Workers read it and one of them updates
 * it; only the main thread touches its file, so that no query waits for a disk. */
#pragma once

#include "dnsweir/validator/trust_point.h"

struct trust_store;

/* Makes a store that tracks nothing until trust_store_use_file. `wants_saving` is called on the
 * thread that updates it, and should have the main thread call trust_store_save. NULL without
 * memory. */
struct trust_store *trust_store_new(void (*wants_saving)(void));

/* Frees the store without saving it. Does nothing for NULL. */
void trust_store_free(struct trust_store *store);

/* Saves what is unsaved, and then tracks keys in the file at `path`, which is read unless it is
 * already in use. With NULL nothing is tracked. For the main thread. It logs what fails. */
void trust_store_use_file(struct trust_store *store, const char *path);

/* Writes the file if it is out of date or gone. For the main thread. A failure is logged, and the
 * next call tries again. */
void trust_store_save(struct trust_store *store);

/* Copies the anchor's keys as they stand to `point`: what was learned, in line with the policy.
 * Safe from any thread. */
void trust_store_get(struct trust_store *store, const struct anchor *anchor,
                     struct trust_point *point);

/* Keeps a copy of a point after trust_point_observe, which gave `observation`, and calls
 * `wants_saving` if the file is then out of date. */
void trust_store_put(struct trust_store *store, const struct trust_point *point,
                     struct observation observation);

/* Changes the epoch, when an anchor's dates have begun or ended. Safe from any thread. */
void trust_store_begin_epoch(struct trust_store *store);

/* A number that changes whenever a key may have lost its trust, so that nothing rests on that key
 * any longer. Safe from any thread. */
unsigned trust_store_epoch(struct trust_store *store);
