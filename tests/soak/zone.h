/* The data below soak.example and flood.example. It is a function of the question and of the
 * server's tag, so that the load knows each answer, and one that was meant for another question or
 * group shows. */
#pragma once

#include "dnsweir/dns/message.h"

enum { TYPE_TXT = 16, ZONE_TTL = 10 };

/* No server has this tag, so no client may ever see its data. */
enum { POISON_TAG = 0 };

/* A name's first letter says what it holds. */
enum shape {
    SHAPE_ADDRESS = 'a',
    SHAPE_UNIQUE = 'u', /* an address too, but the load never asks twice */
    SHAPE_ALIAS = 'c',
    SHAPE_CLOAKED = 'k', /* an alias of a blocked name */
    SHAPE_EMPTY = 'e',
    SHAPE_LARGE = 'l',
    SHAPE_MISSING = 'x',
};

static inline enum shape shape_of(const struct name *name)
{
    return name->wire[1];
}

/* False for every name that the proxy should have answered itself. */
bool zone_holds(const struct name *name);

/* Writes a response without OPT to the empty `out`. */
void zone_answer(struct writer *out, const struct name *name, uint16_t type, unsigned tag);

/* Appends a record of the question's name to the answer section. */
void zone_write_address(struct writer *out, uint16_t type, const uint8_t *bytes);
