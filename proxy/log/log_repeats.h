/* Remembers the lines of the last few seconds, so that repeats are counted instead of written.
 * Takes no lock and reads no clock. */
#pragma once

#include "log_format.h"

enum {
    LOG_REPEATS_MAX = 256, /* different lines; one more ends the oldest one's window early */
    LOG_REPEATS_WINDOW_MS = 5000,
};

#define LOG_REPEATS_NEVER UINT64_MAX

struct log_repeat {
    char *text;
    size_t length;
    uint64_t due_ms;
    uint64_t count; /* occurrences after the first */
    bool bulk;      /* the caller's, handed back with the summary */
};

/* Zeroed, with `summarise` set, it is an empty table. */
struct log_repeats {
    /* Called at the end of a window in which the line was repeated. */
    void (*summarise)(const struct log_repeat *repeat, void *context);
    void *context;
    /* A ring, oldest first: all windows are equally long, so they end in this order. */
    size_t first;
    size_t count;
    uint32_t hashes[LOG_REPEATS_MAX]; /* apart, so that a search touches little memory */
    struct log_repeat entries[LOG_REPEATS_MAX];
};

/* Records an occurrence. Returns how many came before it in its window: 0 means write it. */
uint64_t log_repeats_note(struct log_repeats *table, struct log_body body, bool bulk,
                          uint64_t now_ms);

/* Ends the windows that are over at `now_ms`. LOG_REPEATS_NEVER ends all, and frees the memory. */
void log_repeats_expire(struct log_repeats *table, uint64_t now_ms);

/* Returns when the next summary is due, or LOG_REPEATS_NEVER if no line has been repeated. */
uint64_t log_repeats_next_due(const struct log_repeats *table);
