/* How busy zones are doing: the flood guard's evidence. */
#pragma once

#include "dnsweir/resolve/flood.h"

enum { WATCHES = 1024 };

/* Scores halve in this time. */
#define FLOOD_EPOCH (5 * SECOND)

/* Each score rises with trouble and falls with good answers, but never below 0. So a long good past
 * does not hide the start of a flood. */
struct watch {
    uint32_t tag;
    uint32_t epoch;
    uint32_t pending;
    uint32_t spared; /* those of `pending` that are bystanders' */
    uint32_t denied; /* rises while over four fifths of the answers deny the name */
    uint32_t failed; /* rises while over a third of the queries fail or are answered late */
    uint32_t owed;   /* the same, but a query counts as failed until it is answered */
    uint32_t usual;  /* the time that an answer takes */
    uint64_t usual_at;
    uint64_t sent_at_sum; /* of those pending */
    struct flood *flood;
    uint16_t parent;
    uint16_t worst_child; /* by `owed` */
    uint8_t samples;      /* in `usual` */
};

/* It starts as zeros, with a random key. */
struct watch_table {
    uint64_t key[DNS_NAME_MAX / 4 + 2];
    struct watch watches[WATCHES];
};

/* How a query ended, for one zone above its name. */
enum ending {
    ENDED_UNTOLD,
    ENDED_FAILED,
    ENDED_ANSWERED,
    ENDED_DENIED,
    ENDED_DELEGATED /* denied by a zone further down */
};

enum trouble { TROUBLE_NONE, TROUBLE_DENIALS, TROUBLE_SUFFERING };

/* Returns a watch, with its scores brought up to date. */
struct watch *watch_at(struct watch_table *table, size_t index, uint64_t now);

/* Counts the ticket as pending in one more watch, since its `sent_at`. */
void watch_enter(struct watch_table *table, struct flood_ticket *ticket, uint16_t index);

/* Enters the ticket in the watches of the zones above the query's name, from the top, as far as
 * they are busy and the table has room. True if any of them shows signs of trouble. */
bool watch_zones(struct watch_table *table, struct flood_ticket *ticket,
                 const struct flood_query *query);

/* Ends a query that was sent at `sent_at`. False if it failed, or was answered late. */
bool watch_leave(struct watch *watch, enum ending ending, uint64_t sent_at, uint64_t now);

/* Takes the time of an answer into the zone's usual one. Once that is known, a late answer counts
 * only if its query was sent `under_limit`: no queue of the proxy's making can have delayed it. */
void watch_time_answer(struct watch *watch, uint64_t sent_at, uint64_t now, bool under_limit);

/* True if an answer that took so long shows no sign of a queue. */
bool watch_is_prompt(const struct watch *watch, uint64_t duration);

/* True if the zone is halfway to some trouble, so that it matters whose denials it gets. */
bool watch_is_in_doubt(const struct watch *watch);

/* True if little is left of the evidence for `trouble`. */
bool watch_is_clear_of(const struct watch *watch, enum trouble trouble);

/* Looks for trouble in the ticket's watches that no flood accounts for yet. Sets `depth` to the
 * deepest one that has most of it, and clears those above of it. */
enum trouble watch_find_trouble(struct watch_table *table, const struct flood_ticket *ticket,
                                size_t *depth);
