/* What RFC 5011 has taught the process about its anchors. Workers read it and one of them updates
 * it; only the main thread touches its file, so that no query waits for a disk. */
#pragma once

#include "dnsweir/validator/trust_point.h"

struct trust_store;

/* `wants_saving` is called on the thread that updates it. NULL without memory. */
struct trust_store *trust_store_new(void (*wants_saving)(void));
void trust_store_free(struct trust_store *store);

/* Both are for the main thread, and log what fails. The first reads the file unless it is the one
 * in use; with NULL nothing is tracked. The second writes it if it is out of date. */
void trust_store_use_file(struct trust_store *store, const char *path);
void trust_store_save(struct trust_store *store);

/* The anchor's keys as they stand. */
void trust_store_get(struct trust_store *store, const struct anchor *anchor,
                     struct trust_point *point);

/* Takes a point back after trust_point_observe. */
void trust_store_put(struct trust_store *store, const struct trust_point *point,
                     struct observation observation);

/* It changes whenever a key may have lost its trust, so that nothing rests on that key any longer.
 */
unsigned trust_store_epoch(struct trust_store *store);
