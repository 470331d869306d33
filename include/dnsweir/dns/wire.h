/* Cursors over network bytes. Each remembers its first overrun, so code reads or writes straight
 * down and checks `failed` once. A failed read gives zeros; a failed write stores nothing. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Reads two bytes in network order, without a check of bounds. */
static inline uint16_t load16(const uint8_t *bytes)
{
    return (uint16_t)(bytes[0] << 8 | bytes[1]);
}

/* Writes the low 16 bits of `value` in network order, without a check of bounds. */
static inline void store16(uint8_t *bytes, size_t value)
{
    bytes[0] = (uint8_t)(value >> 8);
    bytes[1] = (uint8_t)value;
}

/* As load16, for four bytes. */
static inline uint32_t load32(const uint8_t *bytes)
{
    return (uint32_t)load16(bytes) << 16 | load16(bytes + 2);
}

/* As store16, for four bytes. */
static inline void store32(uint8_t *bytes, uint32_t value)
{
    store16(bytes, value >> 16);
    store16(bytes + 2, value & UINT16_MAX);
}

struct reader {
    const uint8_t *wire;
    size_t size;
    size_t at;
    bool failed;
};

/* Moves past `size` bytes. Returns false if they are not there, or an earlier read failed. */
static inline bool read_skip(struct reader *in, size_t size)
{
    if (in->failed || size > in->size - in->at)
        in->failed = true;
    else
        in->at += size;
    return !in->failed;
}

/* Takes one byte. */
static inline uint8_t read8(struct reader *in)
{
    return read_skip(in, 1) ? in->wire[in->at - 1] : 0;
}

/* Takes two bytes, in network order. */
static inline uint16_t read16(struct reader *in)
{
    return read_skip(in, 2) ? load16(in->wire + in->at - 2) : 0;
}

/* Takes four bytes, in network order. */
static inline uint32_t read32(struct reader *in)
{
    uint32_t high = read16(in);
    return high << 16 | read16(in);
}

/* Takes eight bytes, in network order. */
static inline uint64_t read64(struct reader *in)
{
    uint64_t high = read32(in);
    return high << 32 | read32(in);
}

struct writer {
    uint8_t *wire;
    size_t capacity;
    size_t size;
    bool failed;
};

/* Appends `size` bytes, or sets `failed` if they do not fit. */
static inline void write_bytes(struct writer *out, const void *bytes, size_t size)
{
    if (out->failed || size > out->capacity - out->size) {
        out->failed = true;
        return;
    }
    memcpy(out->wire + out->size, bytes, size);
    out->size += size;
}

/* Appends one byte. */
static inline void write8(struct writer *out, uint8_t value)
{
    write_bytes(out, &value, 1);
}

/* Appends the low 16 bits of `value`, in network order. */
static inline void write16(struct writer *out, size_t value)
{
    uint8_t bytes[2];
    store16(bytes, value);
    write_bytes(out, bytes, sizeof bytes);
}

/* Appends four bytes, in network order. */
static inline void write32(struct writer *out, uint32_t value)
{
    write16(out, value >> 16);
    write16(out, value & UINT16_MAX);
}

/* Appends eight bytes, in network order. */
static inline void write64(struct writer *out, uint64_t value)
{
    write32(out, (uint32_t)(value >> 32));
    write32(out, (uint32_t)value);
}

/* Overwrites two bytes that were written before. */
static inline void patch16(struct writer *out, size_t offset, size_t value)
{
    if (!out->failed)
        store16(out->wire + offset, value);
}

/* Fills in the 16-bit length that was left open at `offset`, for all that followed it. */
static inline void patch_length(struct writer *out, size_t offset)
{
    patch16(out, offset, out->size - offset - 2);
}
