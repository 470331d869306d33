/* What people write in JSON although it is none: comments, trailing commas and odd spaces. */
#pragma once

#include <stddef.h>

enum { JSON_DEPTH_MAX = 32 };

/* Overwrites all three in `text` with spaces, so that lines and offsets stay as they were. Returns
 * NULL, or what is wrong at `*offset`: an open comment, or nesting beyond JSON_DEPTH_MAX. */
const char *json_make_strict(char *text, size_t *offset);
