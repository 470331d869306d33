/* A queue of bytes that holds no memory while it is empty. Its user bounds it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* All zeros is empty. The content is `bytes` from `start` to `end`. */
struct buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
    size_t capacity;
};

/* Returns the number of bytes that it holds. */
static inline size_t buffer_size(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

/* Returns room for `size` bytes at the end, or NULL without memory. The content may move. The
 * caller adds the number of bytes that it stored to `end`. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t size);

/* Drops the first `size` bytes, at most all. Frees the memory if none are left. */
void buffer_consume(struct buffer *buffer, size_t size);

/* Gives back unused room if that is half of it or more, for a buffer that may stay idle for long.
 * The content may move. */
void buffer_trim(struct buffer *buffer);

/* Drops the content and frees the memory. The buffer can be used again. */
void buffer_clear(struct buffer *buffer);
