/* A queue of bytes that holds no memory while it is empty. Its user bounds it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
    size_t capacity;
};

static inline size_t buffer_size(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

/* Returns room for `size` bytes at the end, or NULL. The caller adds what it stored to `end`. */
uint8_t *buffer_reserve(struct buffer *buffer, size_t size);

void buffer_consume(struct buffer *buffer, size_t size);

/* Gives back the room that is not in use, for a buffer that may stay as it is for long. */
void buffer_trim(struct buffer *buffer);

void buffer_clear(struct buffer *buffer);
