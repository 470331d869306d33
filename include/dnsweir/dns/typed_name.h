/* Domain names as people type them. */
#pragma once

#include "dnsweir/dns/name.h"

/* As name_from_text, but also takes a leading dot, and Unicode (IDNA 2008) in UTF-8. */
const char *name_from_typed(struct name *name, const char *text);
