/* The log line for a start that fails for want of something from the system. */
#pragma once

#include "dnsweir/log/log.h"

#include <string.h>

/* Logs `start_failed` with the errno value `error`. Returns false, for the caller to return. */
static inline bool start_failed(int error)
{
    LOG(LEVEL_ERROR, "start_failed", LOG_TEXT("error", strerror(error)));
    return false;
}
