/* Finds the run of addresses in a built answer, and rotates it in place. */
#include "dnsweir/dns/rotation.h"

#include "dnsweir/dns/message.h"

/* A pointer as the owner, and the fixed fields. */
enum { HEAD_SIZE = 2 + RECORD_FIXED_SIZE };

/* The records are alike in all else, so only the addresses change places. */
static inline void reverse(uint8_t *first, size_t count, size_t size)
{
    uint8_t kept[16];

    for (size_t i = 0; i < count / 2; i++) {
        uint8_t *left = first + i * (HEAD_SIZE + size);
        uint8_t *right = first + (count - 1 - i) * (HEAD_SIZE + size);
        memcpy(kept, left, size);
        memcpy(left, right, size);
        memcpy(right, kept, size);
    }
}

static inline void rotate(uint8_t *record, size_t records_left, size_t size, unsigned turn)
{
    size_t count = 1;

    /* The TTL is left out, since a rule may give each address its own. */
    for (const uint8_t *next = record + HEAD_SIZE + size;
         count < records_left && memcmp(next, record, HEAD_SIZE - RECORD_TTL_BEFORE_DATA) == 0 &&
         load16(next + HEAD_SIZE - 2) == size;
         next += HEAD_SIZE + size)
        count++;
    size_t moved = turn % count;
    if (moved == 0)
        return;
    reverse(record + HEAD_SIZE, moved, size);
    reverse(record + HEAD_SIZE + moved * (HEAD_SIZE + size), count - moved, size);
    reverse(record + HEAD_SIZE, count, size);
}

void rotate_addresses(uint8_t *wire, size_t records_at, unsigned turn)
{
    uint16_t type = load16(wire + records_at - QUESTION_TAIL_SIZE);
    size_t at = records_at;

    if (!type_is_address(type))
        return;
    for (size_t left = load16(wire + HEADER_COUNTS); left > 1; left--) {
        size_t start = at;
        at = checked_name_end(wire, at);
        size_t size = load16(wire + at + RECORD_FIXED_SIZE - 2);
        if (load16(wire + at) == type && at == start + 2) {
            /* With a constant size, each copy is a single move. */
            if (size == 4)
                rotate(wire + start, left, 4, turn);
            else if (size == 16)
                rotate(wire + start, left, 16, turn);
            return;
        }
        at += RECORD_FIXED_SIZE + size;
    }
}
