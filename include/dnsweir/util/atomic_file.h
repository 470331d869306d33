/* Files that a crash or a full disk cannot leave half written. */
#pragma once

#include <stddef.h>

/* Replaces the file at `path` with `bytes`, readable by all: writes a file beside it, syncs that,
 * and renames it. A symbolic link is followed if it is root's or this account's, and gives EPERM
 * otherwise. Returns 0, or an errno with the old file as it was. */
int file_replace(const char *path, const void *bytes, size_t size);
