/* Messages and records as text, by ldns. Not for the path of a query. */
#pragma once

#include "dnsweir/dns/local_records.h"
#include "dnsweir/dns/message.h"

#include <stdio.h>

/* Prints `message` as dig would, or only its answer records. Returns false, with nothing printed,
 * if ldns cannot read it. */
bool message_print(FILE *out, const struct message *message, bool only_answers);

/* Parses `[NAME] [TTL] [IN] TYPE DATA`, and appends it to `out` in the form of struct
 * local_records. Names are absolute, with or without their final dot. Returns NULL, or a constant
 * that says what is wrong; `out` may then hold part of the record. Lack of room shows only in
 * `out->failed`. */
const char *record_from_text(struct writer *out, const char *text, uint32_t default_ttl);

/* Returns `record`, owned by `owner`, as a zone file's line without its newline, for the caller to
 * free. Returns NULL without memory, or if ldns cannot read it. */
char *record_to_text(const struct name *owner, const struct local_record *record);
