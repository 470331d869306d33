/* Runs the system's tools, never through a shell. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* On PATH, or in the system's sbin folders. */
bool tool_exists(const char *name);

/* `words` ends with NULL. Returns the standard output, for the caller to free; or NULL, after
 * writing the tool's complaint to `errors` unless that is NULL. `input` may be NULL. */
char *tool_output(const char *const *words, const char *input, FILE *errors);

/* The same, where only success matters. */
bool tool_run(const char *const *words, const char *input, FILE *errors);

/* Text that is written like a file. Running out of memory ends the command. */
struct text {
    FILE *file;
    char *bytes;
    size_t size;
};

FILE *text_begin(struct text *text);

/* Returns the text, for the caller to free. */
char *text_end(struct text *text);
