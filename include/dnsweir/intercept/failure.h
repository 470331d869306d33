/* The log line for interception that cannot start. */
#pragma once

#include "dnsweir/log/log.h"

#include <string.h>

/* Logs what interception `needs`, the errno and the remedy. Returns false, for the caller to
 * return. */
static inline bool intercept_failed(const char *needs, int error, const char *remedy)
{
    LOG(LEVEL_ERROR, "intercept_failed", LOG_TEXT("needs", needs),
        LOG_TEXT("error", strerror(error)), LOG_TEXT("remedy", remedy));
    return false;
}
