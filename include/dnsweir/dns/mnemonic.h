/* The names of record types and response codes. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { MNEMONIC_SIZE = sizeof "RCODE65535" };

/* Parses a type's mnemonic in any case, or TYPEnnn (RFC 3597). Returns false for anything else. */
bool type_from_text(const char *text, uint16_t *type);

/* Returns the type's mnemonic as a constant, or else TYPEnnn in `buffer`. */
const char *type_to_text(uint16_t type, char buffer[MNEMONIC_SIZE]);

/* Returns the code's mnemonic as a constant, or else RCODEnnn in `buffer`. */
const char *rcode_to_text(uint16_t rcode, char buffer[MNEMONIC_SIZE]);
