/* Messages and records as text, by ldns. Not for the path of a query. */
#pragma once

#include "dnsweir/dns/local_records.h"
#include "dnsweir/dns/message.h"

#include <stdio.h>

/* Prints it as dig would, or only its answers. False if ldns cannot read it. */
bool message_print(FILE *out, const struct message *message, bool only_answers);

/* Adds `[NAME] [TTL] [IN] TYPE DATA` to local_records. Names are taken from the root, with or
 * without their final dot. Returns NULL, or what is wrong. */
const char *record_from_text(struct writer *out, const char *text, uint32_t default_ttl);

/* One line in a zone file's form, for the caller to free; NULL without memory. */
char *record_to_text(const struct name *owner, const struct local_record *record);
