/* Where the log's lines go: standard error, syslog or a file. */
#pragma once

#include "dnsweir/log/config.h"

#include <stdbool.h>
#include <stddef.h>

struct log_sink {
    enum log_target target;
    int fd;
};

/* Opens the target that `config` names. A file that it creates belongs to `owner`, unless that is
 * NULL. Returns false with errno set on failure. */
bool log_sink_open(struct log_sink *sink, const struct log_config *config,
                   const struct log_owner *owner);

/* Closes a file. Standard error and syslog stay open. */
void log_sink_close(const struct log_sink *sink);

/* Writes whole lines, and may block. Returns the number of bytes written, which is less than
 * `length` only after a failure. */
size_t log_sink_write(const struct log_sink *sink, const char *lines, size_t length);
