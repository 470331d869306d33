/* jansson's parser, made safe for when memory runs out. Only for the main thread. */
#pragma once

#include <jansson.h>

/* Parses `size` bytes as json_loadb does, and returns a new reference. Returns NULL for bad syntax
 * or without memory; `error`, which may be NULL, says which. */
json_t *json_parse(const char *text, size_t size, size_t flags, json_error_t *error);
