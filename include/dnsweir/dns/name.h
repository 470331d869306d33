/* Domain names in uncompressed wire form. */
#pragma once

#include "dnsweir/dns/dns.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A checked name in lower case. Only the functions below make one. */
struct name {
    uint8_t size; /* of `wire`, the root label included */
    uint8_t wire[DNS_NAME_MAX];
};

/* Every byte escaped as \DDD, and the terminator. */
enum { NAME_TEXT_SIZE = 4 * DNS_NAME_MAX + 1 };

/* Reads the name at `*offset`, following compression pointers, and moves `*offset` past it.
 * False if it is malformed. */
bool name_from_wire(struct name *name, const uint8_t *message, size_t size, size_t *offset);

/* As name_from_wire, but only checks the name and moves past it. */
bool name_skip(const uint8_t *message, size_t size, size_t *offset);

/* Parses zone-file text, with or without the final dot. Returns NULL, or a constant that says what
 * is wrong. */
const char *name_from_text(struct name *name, const char *text);

/* Writes the name that starts at the label `wire` as printable ASCII, without the final dot
 * ("." for the root). Returns `text`. */
const char *name_to_text(const uint8_t *wire, char text[NAME_TEXT_SIZE]);

enum { NAME_LABELS_MAX = DNS_NAME_MAX / 2 };

/* Stores the offset of each label, leftmost first. Returns their count, without the root. */
size_t name_split(const struct name *name, uint8_t offsets[NAME_LABELS_MAX]);

/* Returns the number of labels, without the root. */
size_t name_label_count(const struct name *name);

/* Sets `to`, which may be `from`, to the parent of `from`. The root is its own parent. */
void name_parent(struct name *to, const struct name *from);

/* Sets `to`, which may be `from`, to the last `labels` labels of `from`, or to all of it if it has
 * no more. */
void name_ancestor(struct name *to, const struct name *from, size_t labels);

/* Sets `to` to `*.` and the last `labels` labels of `from`, which must have more. */
void name_wildcard(struct name *to, const struct name *from, size_t labels);

/* True if they are the same name. */
bool name_equal(const struct name *a, const struct name *b);

/* True if `name` is `zone` or lies below it. */
bool name_within(const struct name *name, const struct name *zone);

/* True if `size` bytes of two names in wire form differ at most in the case of ASCII letters. */
bool name_bytes_equal(const uint8_t *a, const uint8_t *b, size_t size);
