/* Fetching a file over HTTP, for `dnsweir anchors fetch`. */
#pragma once

#include <stdbool.h>

struct policy;

/* Looks the host of an http or https URL up with CD, through the default group of `policy`, or with
 * NULL resolv.conf's servers. Returns the `addresses` for download, which the caller frees; or
 * NULL, which leaves the lookup to the system. */
char *download_addresses(const char *url, const struct policy *policy);

/* Saves an http or https URL as `path`: at most 1 MiB, within 60 s. `tls_ca`, unless NULL, is a
 * file of CAs to trust instead of the system's. `addresses` may be NULL. Returns false after saying
 * why on standard error. */
bool download(const char *url, const char *path, const char *tls_ca, const char *addresses);
