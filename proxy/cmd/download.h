/* Fetching a file over HTTP, for `dnsweir anchors fetch`. */
#pragma once

#include <stdbool.h>

struct policy;

/* Looks the host of an http or https URL up with CD, through the default group of `policy`, or with
 * NULL resolv.conf's servers. The caller frees the result. NULL leaves the lookup to the system. */
char *download_addresses(const char *url, const struct policy *policy);

/* Saves such a URL as `path`, or says on standard error why not. The last two may be NULL. */
bool download(const char *url, const char *path, const char *tls_ca, const char *addresses);
