/* What the policy says about the log. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

enum log_format { LOG_FORMAT_TEXT, LOG_FORMAT_JSON };
enum log_level { LEVEL_ERROR, LEVEL_WARNING, LEVEL_INFO, LEVEL_DEBUG };
enum log_queries { LOG_QUERIES_NONE, LOG_QUERIES_POLICY, LOG_QUERIES_ALL };
enum log_target { LOG_TO_STDERR, LOG_TO_SYSLOG, LOG_TO_FILE };

/* All that a reload can change. The format is fixed when the log is opened. */
struct log_config {
    enum log_level level;
    enum log_queries queries;
    uint32_t stats_interval_ms; /* 0: only at shutdown */
    enum log_target target;
    char *file;
};

/* The account that a new log file is given to. */
struct log_owner {
    uid_t uid;
    gid_t gid;
};
