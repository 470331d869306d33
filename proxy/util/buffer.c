/* Grows, compacts and frees the memory behind a byte queue. */
#include "dnsweir/util/buffer.h"

#include <stdlib.h>
#include <string.h>

/* Room for a turn's batch of ordinary messages. */
enum { CAPACITY_MIN = 4096 };

uint8_t *buffer_reserve(struct buffer *buffer, size_t size)
{
    if (buffer->capacity - buffer->end >= size)
        return buffer->bytes + buffer->end;

    size_t held = buffer_size(buffer);
    if (buffer->start > 0) {
        memmove(buffer->bytes, buffer->bytes + buffer->start, held);
        buffer->start = 0;
        buffer->end = held;
    }
    if (buffer->capacity - held < size) {
        size_t capacity = 2 * held + size < CAPACITY_MIN ? CAPACITY_MIN : 2 * held + size;
        uint8_t *bytes = realloc(buffer->bytes, capacity);
        if (bytes == NULL)
            return NULL;
        buffer->bytes = bytes;
        buffer->capacity = capacity;
    }
    return buffer->bytes + buffer->end;
}

void buffer_consume(struct buffer *buffer, size_t size)
{
    buffer->start += size;
    if (buffer->start == buffer->end)
        buffer_clear(buffer);
}

void buffer_trim(struct buffer *buffer)
{
    size_t held = buffer_size(buffer);

    if (held == 0 || held > buffer->capacity / 2)
        return;
    /* Shrinking in place would leave a hole that is just too small for the next read. */
    uint8_t *bytes = malloc(held);
    if (bytes == NULL)
        return;
    memcpy(bytes, buffer->bytes + buffer->start, held);
    free(buffer->bytes);
    *buffer = (struct buffer){.bytes = bytes, .end = held, .capacity = held};
}

void buffer_clear(struct buffer *buffer)
{
    free(buffer->bytes);
    *buffer = (struct buffer){0};
}
