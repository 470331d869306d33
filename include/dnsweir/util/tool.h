/* Runs the system's tools, never through a shell. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

/* True if a program of this name is on PATH, or in the system's sbin folders. */
bool tool_exists(const char *name);

/* Runs the command `words`, which ends with NULL, and waits for it. `input`, unless NULL, is its
 * standard input. Returns its standard output, for the caller to free. If it is missing or fails,
 * returns NULL after writing why to `errors`, unless that is NULL. */
char *tool_output(const char *const *words, const char *input, FILE *errors);

/* As tool_output, but discards the output. Returns true if the command succeeded. */
bool tool_run(const char *const *words, const char *input, FILE *errors);

/* Text that is written like a file. Running out of memory ends the command. */
struct text {
    FILE *file;
    char *bytes;
    size_t size;
};

/* Starts an empty text, and returns the stream to write it to. text_end closes that. */
FILE *text_begin(struct text *text);

/* Closes the stream and returns the text, for the caller to free. */
char *text_end(struct text *text);
