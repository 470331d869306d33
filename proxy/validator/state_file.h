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

/* `points` stays empty unless it is read. Otherwise `*reason` is set, to a constant. */
enum state_reading state_file_read(struct trust_points *points, const char *path,
                                   const char **reason);

/* For the caller to free; NULL without memory. */
char *state_to_text(const struct trust_points *points);
