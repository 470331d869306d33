/* A text file as people save it, read line by line as UTF-8. It may have a byte-order mark, be in
 * UTF-16, UTF-32 or Windows-1252, and end its lines with LF, CRLF or CR. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct text_line {
    char *text; /* without its line end; terminated, and the caller's to change until the next */
    size_t size;
    unsigned number;
    bool is_cut; /* it was longer than `line_max` */
};

struct text_file;

/* NULL, with errno set, on failure: EFBIG for more than `size_max` bytes. */
struct text_file *text_file_open(const char *path, size_t size_max, size_t line_max);

/* False at the end, and after a failure. */
bool text_file_read(struct text_file *file, struct text_line *line);

/* Returns 0, or the errno of a failure to read: also EFBIG, and EILSEQ for broken UTF-16 or -32. */
int text_file_close(struct text_file *file);

/* The length of the space at the start of UTF-8 `text`; no-break and zero-width ones count. */
size_t text_space_size(const char *text);

/* Cuts the spaces off both ends, in place. */
char *text_trim(char *text);
