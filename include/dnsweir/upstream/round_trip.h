/* How long a server takes, and from that how long is too long. Times are microseconds. */
#pragma once

#include <stdint.h>

/* It starts as zeros. */
struct round_trip {
    uint64_t smoothed; /* 0 until the first sample */
    uint64_t variation;
    unsigned doublings;
};

/* The wait that is well beyond the usual. It is at most `retry_timeout`, and leaves three more such
 * waits within that, unless the server is really that far. */
uint64_t round_trip_limit(const struct round_trip *trip, uint64_t retry_timeout);

/* round_trip_limit, doubled for each round_trip_back_off since the last sample, up to
 * `retry_timeout`. */
uint64_t round_trip_backed_off(const struct round_trip *trip, uint64_t retry_timeout);

/* Takes in one measured round trip, capped at twice the limit, and ends any back-off. */
void round_trip_add(struct round_trip *trip, uint64_t sample, uint64_t retry_timeout);

/* Doubles round_trip_backed_off, at most five times. For a limit that has passed in silence:
 * perhaps the path has become slower. */
void round_trip_back_off(struct round_trip *trip);
