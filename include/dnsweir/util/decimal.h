/* Whole numbers as text. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

/* Parses `text`, which must be digits only, into `*number`. Returns false for anything else or a
 * value above `max`; `*number` then means nothing. */
static inline bool decimal_from_text(const char *text, uint32_t max, uint32_t *number)
{
    char *end = NULL;
    unsigned long long value = strtoull(text, &end, 10);

    *number = (uint32_t)value;
    return *text >= '0' && *text <= '9' && *end == '\0' && value <= max;
}
