/* The file that keeps RFC 5011's state. docs/anchors.md has its format. */
#pragma once

#include "dnsweir/validator/trust_point.h"

enum { TRUST_POINTS_MAX = 512 };

/* All zeros is empty. */
struct trust_points {
    struct trust_point *points;
    size_t count;
};

enum state_reading {
    STATE_READ, /* also if there is no file yet */
    STATE_CORRUPT,
    STATE_OUT_OF_REACH, /* unreadable, or of a later version: it must not be overwritten */
};

/* Reads the file into the empty `points`, whose array the caller frees. Unless the result is
 * STATE_READ, `points` stays empty and `*reason` is a text that is not to be freed. */
enum state_reading state_file_read(struct trust_points *points, const char *path,
                                   const char **reason);

/* The file's contents for these points, for the caller to free. NULL without memory. */
char *state_to_text(const struct trust_points *points);
