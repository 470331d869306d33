/* Whole numbers as text. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

/* Takes digits only: no sign, no space. `*number` means nothing after a failure. */
static inline bool decimal_from_text(const char *text, uint32_t max, uint32_t *number)
{
    char *end = NULL;
    unsigned long long value = strtoull(text, &end, 10);

    *number = (uint32_t)value;
    return *text >= '0' && *text <= '9' && *end == '\0' && value <= max;
}
