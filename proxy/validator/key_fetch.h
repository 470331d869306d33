/* One name's DS and DNSKEY records on their way in. Fetching needs no keys, so all the links of a
 * chain can be fetched at once. Judging needs the parent's, and so goes from the top down. */
#pragma once

#include "state.h"

struct key_fetch;

struct key_fetch_order {
    const struct name *name;     /* outlives the fetch */
    const struct anchor *anchor; /* if the name is an anchor's zone, which needs no DS; else NULL */
    struct route to_parent;
    struct route to_zone;

    /* From the loop, when a query has ended: key_fetch_judge may get further. It may free the
     * fetch.
     */
    void (*progress)(struct validator *validator, void *context);
    void *context;
};

/* Asks for the DS records, and for the keys as soon as there seem to be any. NULL without memory,
 * or with too many queries under way. */
struct key_fetch *key_fetch_start(struct validator *validator, const struct key_fetch_order *order);

/* Queries that are under way go on, and their responses are dropped. Takes NULL too. */
void key_fetch_free(struct key_fetch *fetch);

/* True if so few queries are under way that a fetch may start before any query has to wait for it.
 */
bool key_fetch_has_room_ahead(const struct validator *validator);

/* True if a fetch may start even for a client that has many queries waiting. */
bool key_fetch_has_room_for_greedy(const struct validator *validator);

/* From now on it is not current. */
void key_fetch_flush(struct key_fetch *fetch);

/* False if its responses came well before `since`, it was flushed, or a reload has voided its
 * routes. */
bool key_fetch_is_current(const struct key_fetch *fetch, uint64_t since);

struct key_fetch_result {
    struct judgement judgement;
    bool blames_parent;
    uint32_t clock_behind_until;
};

/* Judges the responses that have come, and adds what that took to `*work`. `parent` is NULL at an
 * anchor. True once there is a result, whose keys are the caller's; false if `progress` will
 * follow. It uses the validator's checker. */
bool key_fetch_judge(struct key_fetch *fetch, struct keyring *parent, unsigned *work,
                     struct key_fetch_result *result);
