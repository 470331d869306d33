/* Files that a crash or a full disk cannot leave half written. */
#pragma once

#include <stddef.h>

/* Writes a file beside `path`, syncs it, and renames it over `path`, or over what that links to,
 * unless the link is another account's. Anyone may read it. Returns 0, or an errno with the old
 * file as it was. */
int file_replace(const char *path, const void *bytes, size_t size);
