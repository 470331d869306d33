/* jansson's parser, made safe for when memory runs out. Only for the main thread. */
#pragma once

#include <jansson.h>

/* As json_loadb. Without memory it returns NULL, and `error`, if any, says so. */
json_t *json_parse(const char *text, size_t size, size_t flags, json_error_t *error);
