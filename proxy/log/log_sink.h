/* Where the log's lines go: standard error, syslog or a file. */
#pragma once

#include "dnsweir/log/config.h"

#include <stdbool.h>
#include <stddef.h>

struct log_sink {
    enum log_target target;
    int fd;
};

/* A file that it creates belongs to `owner`, unless that is NULL. False, with errno set. */
bool log_sink_open(struct log_sink *sink, const struct log_config *config,
                   const struct log_owner *owner);
void log_sink_close(const struct log_sink *sink);

/* Takes whole lines, and may block. Returns how much was written: less only after a failure. */
size_t log_sink_write(const struct log_sink *sink, const char *lines, size_t length);
