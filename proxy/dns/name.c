/* Decompresses, parses, prints and compares domain names. */
#include "dnsweir/dns/name.h"

#include <stdio.h>
#include <string.h>

enum { POINTER_BITS = 0xc0 };

/* A name has at most 127 labels, so an honest one never needs more jumps. */
enum { POINTER_JUMPS_MAX = 127 };

static uint8_t lower(uint8_t byte)
{
    return (uint8_t)(byte - 'A') <= 'Z' - 'A' ? (uint8_t)(byte | 0x20) : byte;
}

/* Adding to the low seven bits of each byte carries into its top bit just if it is large enough. */
static inline void copy_lower_word(uint8_t *to, const uint8_t *from)
{
    const uint64_t ones = UINT64_MAX / 0xff;
    uint64_t word;

    memcpy(&word, from, sizeof word);
    uint64_t low = word & 0x7f * ones;
    uint64_t capitals = (low + (0x80 - 'A') * ones) & ~(low + (0x7f - 'Z') * ones) & ~word;
    word |= (capitals & 0x80 * ones) >> 2;
    memcpy(to, &word, sizeof word);
}

/* No label's length looks like a letter, so whole runs of labels go eight bytes at a time. */
static inline void copy_lower(uint8_t *to, const uint8_t *from, size_t size)
{
    const size_t step = sizeof(uint64_t);

    if (size < step) {
        for (size_t i = 0; i < size; i++)
            to[i] = lower(from[i]);
        return;
    }
    for (size_t i = 0; i < size - step; i += step)
        copy_lower_word(to + i, from + i);
    copy_lower_word(to + size - step, from + size - step);
}

/* Checks a name, and stores it unless `name` is NULL. */
static inline bool walk(struct name *name, const uint8_t *message, size_t size, size_t *offset)
{
    size_t at = *offset;
    size_t run = at; /* where the labels start that are not copied yet */
    size_t used = 0;
    unsigned jumps = 0;

    while (at < size) {
        size_t length = message[at];
        if (length >= POINTER_BITS && at + 1 < size) {
            size_t target = (length - POINTER_BITS) << 8 | message[at + 1];
            if (target >= at || target < DNS_HEADER_SIZE || jumps == POINTER_JUMPS_MAX)
                return false;
            if (jumps++ == 0)
                *offset = at + 2;
            if (name != NULL)
                copy_lower(name->wire + used - (at - run), message + run, at - run);
            /* The rest lies wholly before the pointer, whatever follows in the message. */
            size = at;
            run = at = target;
            continue;
        }
        if (length > DNS_LABEL_MAX || at + length >= size || used + length >= DNS_NAME_MAX)
            return false;
        used += length + 1;
        at += length + 1;
        if (length == 0) {
            if (name != NULL) {
                copy_lower(name->wire + used - (at - run), message + run, at - run);
                name->size = (uint8_t)used;
            }
            if (jumps == 0)
                *offset = at;
            return true;
        }
    }
    return false;
}

bool name_from_wire(struct name *name, const uint8_t *message, size_t size, size_t *offset)
{
    return walk(name, message, size, offset);
}

bool name_skip(const uint8_t *message, size_t size, size_t *offset)
{
    return walk(NULL, message, size, offset);
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Takes one character, \X or \DDD. Returns the byte, or -1 for a bad escape. */
static int take_character(const char **text)
{
    const char *at = *text;
    if (at[0] != '\\') {
        *text += 1;
        return (uint8_t)at[0];
    }
    if (at[1] == '\0')
        return -1;
    if (!is_digit(at[1])) {
        *text += 2;
        return (uint8_t)at[1];
    }
    if (!is_digit(at[2]) || !is_digit(at[3]))
        return -1;
    int value = (at[1] - '0') * 100 + (at[2] - '0') * 10 + (at[3] - '0');
    *text += 4;
    return value <= UINT8_MAX ? value : -1;
}

const char *name_from_text(struct name *name, const char *text)
{
    size_t used = 0;

    if (*text == '\0')
        return "the name is empty";
    if (strcmp(text, ".") == 0)
        text++;
    while (*text != '\0') {
        size_t start = used++;
        while (*text != '\0' && *text != '.') {
            int byte = take_character(&text);
            if (byte < 0)
                return "a backslash takes one character, or three digits up to 255";
            if (used - start > DNS_LABEL_MAX)
                return "a label is longer than 63 bytes";
            if (used >= DNS_NAME_MAX - 1)
                return "the name is longer than 253 bytes";
            name->wire[used++] = lower((uint8_t)byte);
        }
        if (used == start + 1)
            return "a label is empty";
        name->wire[start] = (uint8_t)(used - start - 1);
        if (*text == '.')
            text++;
    }
    name->wire[used++] = 0;
    name->size = (uint8_t)used;
    return NULL;
}

const char *name_to_text(const uint8_t *wire, char text[NAME_TEXT_SIZE])
{
    char *out = text;

    if (*wire == 0)
        *out++ = '.';
    while (*wire != 0) {
        for (uint8_t left = *wire++; left > 0; left--, wire++) {
            if (*wire > ' ' && *wire < 0x7f && *wire != '.' && *wire != '\\' && *wire != '"')
                *out++ = (char)*wire;
            else
                out += snprintf(out, sizeof "\\255", "\\%03u", *wire);
        }
        if (*wire != 0)
            *out++ = '.';
    }
    *out = '\0';
    return text;
}

size_t name_split(const struct name *name, uint8_t offsets[NAME_LABELS_MAX])
{
    size_t count = 0;
    for (size_t at = 0; name->wire[at] != 0; at += name->wire[at] + 1U)
        offsets[count++] = (uint8_t)at;
    return count;
}

size_t name_label_count(const struct name *name)
{
    uint8_t offsets[NAME_LABELS_MAX];
    return name_split(name, offsets);
}

static void take_suffix(struct name *to, const struct name *from, size_t offset)
{
    to->size = (uint8_t)(from->size - offset);
    memmove(to->wire, from->wire + offset, to->size);
}

void name_parent(struct name *to, const struct name *from)
{
    take_suffix(to, from, from->wire[0] == 0 ? 0 : from->wire[0] + 1U);
}

void name_ancestor(struct name *to, const struct name *from, size_t labels)
{
    size_t offset = 0;

    for (size_t count = name_label_count(from); count > labels; count--)
        offset += from->wire[offset] + 1U;
    take_suffix(to, from, offset);
}

void name_wildcard(struct name *to, const struct name *from, size_t labels)
{
    name_ancestor(to, from, labels);
    memmove(to->wire + 2, to->wire, to->size);
    to->wire[0] = 1;
    to->wire[1] = '*';
    to->size += 2;
}

bool name_equal(const struct name *a, const struct name *b)
{
    return a->size == b->size && memcmp(a->wire, b->wire, a->size) == 0;
}

bool name_within(const struct name *name, const struct name *zone)
{
    size_t at = 0;
    while (name->size - at > zone->size)
        at += name->wire[at] + 1U;
    return name->size - at == zone->size && memcmp(name->wire + at, zone->wire, zone->size) == 0;
}

bool name_bytes_equal(const uint8_t *a, const uint8_t *b, size_t size)
{
    if (memcmp(a, b, size) == 0)
        return true;
    for (size_t i = 0; i < size; i++) {
        if (lower(a[i]) != lower(b[i]))
            return false;
    }
    return true;
}
