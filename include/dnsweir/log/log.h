/* The log: one line per event. Safe from any thread, and never blocks: lines
 * wait in a bounded buffer for a writer thread, and are dropped and counted when it is full. */
#pragma once

#include "dnsweir/log/config.h"

#include <stdbool.h>
#include <stddef.h>

/* Holds `text` if that is not NULL, else `number`. Text may hold any bytes: it is escaped. */
struct log_field {
    const char *key;
    const char *text;
    uint64_t number;
};

#define LOG_TEXT(k, v)          \
    {                           \
        .key = (k), .text = (v) \
    }
#define LOG_NUMBER(k, v)          \
    {                             \
        .key = (k), .number = (v) \
    }

#define LOG_WITH(write, level, event, ...)                                           \
    do {                                                                             \
        if (log_enabled(level)) {                                                    \
            const struct log_field log_fields[] = {__VA_ARGS__};                     \
            write(level, event, log_fields, sizeof log_fields / sizeof *log_fields); \
        }                                                                            \
    } while (0)

/* LOG(LEVEL_INFO, "ready", LOG_NUMBER("workers", 1)). Repeats are summarised. */
#define LOG(level, event, ...) LOG_WITH(log_event, level, event, __VA_ARGS__)

/* The same, never summarised. */
#define LOG_EACH(level, event, ...) LOG_WITH(log_event_each, level, event, __VA_ARGS__)

/* The first enables the log, for standard error, and lines wait until the second. They are apart so
 * that the thread can start without privileges. log_start is both. False, with errno set. */
bool log_open(enum log_format format, enum log_level level);
bool log_start_writer(void);
bool log_start(enum log_format format, enum log_level level);

/* Opens the configured target afresh. A file that it creates belongs to `owner`, unless that is
 * NULL. False, with errno set, if the old target stays. */
bool log_retarget(const struct log_config *config, const struct log_owner *owner);

/* Writes the pending summaries and what is buffered, waiting at most a second for a blocked pipe.
 */
void log_stop(void);

/* Between log_start and log_stop. */
void log_set_level(enum log_level level);

bool log_enabled(enum log_level level);

/* `event` is a constant. An event that repeats with the same fields is written once, and then
 * summarised with `repeats`. */
void log_event(enum log_level level, const char *event, const struct log_field *fields,
               size_t count);

/* As log_event, but never summarised: for changes of state, counters and the full query log. */
void log_event_each(enum log_level level, const char *event, const struct log_field *fields,
                    size_t count);

/* Lines lost so far to a full buffer. */
uint64_t log_dropped(void);
