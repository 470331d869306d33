/* The text of a log line. Whatever the fields hold, a line is printable ASCII and one newline. */
#pragma once

#include "dnsweir/log/log.h"

#include <time.h>

enum {
    LOG_LINE_MAX = 4096, /* PIPE_BUF, so that other writers to a pipe cannot split a line */
    LOG_BODY_MAX = LOG_LINE_MAX - 128, /* leaves room for the time and `repeats` */
};

/* The part of a line that is the same each time an event repeats: level, event and fields. */
struct log_body {
    const char *text; /* not terminated */
    size_t length;
};

/* Writes the body into `out`. A value that does not fit is cut and ends in "..."; the fields
 * after it are left out. */
struct log_body log_format_body(char out[LOG_BODY_MAX], enum log_format format,
                                enum log_level level, const char *event,
                                const struct log_field *fields, size_t count);

/* Writes the whole line, with `repeats` unless that is 0. Returns its length. */
size_t log_format_line(char out[LOG_LINE_MAX], enum log_format format, struct timespec time,
                       struct log_body body, uint64_t repeats);

/* Returns the level of a line that log_format_line wrote. */
enum log_level log_line_level(const char *line, size_t length);
