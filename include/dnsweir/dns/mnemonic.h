/* The names of record types and response codes. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MNEMONIC_SIZE = sizeof "RCODE65535" };

/* Accepts a mnemonic in any case, or TYPEnnn (RFC 3597). */
bool type_from_text(const char *text, uint16_t *type);

/* Each returns a constant, or `buffer` for a number without a name. */
const char *type_to_text(uint16_t type, char buffer[MNEMONIC_SIZE]);
const char *rcode_to_text(uint16_t rcode, char buffer[MNEMONIC_SIZE]);
