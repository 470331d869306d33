/* A text file as people save it, read line by line as UTF-8. It may have a byte-order mark, be in
 * UTF-16, UTF-32 or Windows-1252, and end its lines with LF, CRLF or CR. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct text_line {
    char *text; /* without its line end; terminated, and writable; valid until the next read */
    size_t size;
    unsigned number;
    bool is_cut; /* it was longer than `line_max` */
};

struct text_file;

/* Opens `path`, to be read in lines that are cut at `line_max` bytes. Returns NULL with errno set
 * on failure: EFBIG for more than `size_max` bytes. */
struct text_file *text_file_open(const char *path, size_t size_max, size_t line_max);

/* Reads the next line into `line`. Returns false at the end and after a failure, which
 * text_file_close tells apart. */
bool text_file_read(struct text_file *file, struct text_line *line);

/* Closes and frees `file`. Returns 0, or the errno of a read that failed: also EFBIG, and EILSEQ
 * for broken UTF-16 or UTF-32. */
int text_file_close(struct text_file *file);

/* Returns the size in bytes of the space character that UTF-8 `text` starts with, or 0. No-break
 * and zero-width spaces count. */
size_t text_space_size(const char *text);

/* Cuts the spaces off both ends of `text`, in place, and returns its new start. */
char *text_trim(char *text);
