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

/* As LOG, but never summarised. */
#define LOG_EACH(level, event, ...) LOG_WITH(log_event_each, level, event, __VA_ARGS__)

/* Enables the log, with standard error as its target. Lines wait until log_start_writer, which is
 * apart so that the thread can start after privileges are dropped. Returns false with errno set on
 * failure. */
bool log_open(enum log_format format, enum log_level level);

/* Starts the writer thread of an open log, unless it runs. Returns false with errno set on
 * failure. */
bool log_start_writer(void);

/* Calls log_open, then log_start_writer. Returns false with errno set if either fails. */
bool log_start(enum log_format format, enum log_level level);

/* Opens the configured target afresh, and switches to it. A file that it creates belongs to
 * `owner`, unless that is NULL. Returns false with errno set on failure; the old target then
 * stays. */
bool log_retarget(const struct log_config *config, const struct log_owner *owner);

/* Writes the pending summaries and what is buffered, and closes the log, if it is open. It waits at
 * most a second for the writer thread. */
void log_stop(void);

/* Changes the most detailed level that is written. Only while the log is open. */
void log_set_level(enum log_level level);

/* True if the log is open and writes events of this level. */
bool log_enabled(enum log_level level);

/* Logs `event`, a constant, with a copy of the fields; errno is kept. An event that repeats with
 * the same fields is written once, and then summarised with `repeats`. */
void log_event(enum log_level level, const char *event, const struct log_field *fields,
               size_t count);

/* As log_event, but never summarised: for changes of state, counters and the full query log. */
void log_event_each(enum log_level level, const char *event, const struct log_field *fields,
                    size_t count);

/* Returns the number of lines lost so far, to a full buffer or a failed write. */
uint64_t log_dropped(void);
