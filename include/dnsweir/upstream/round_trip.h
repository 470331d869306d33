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

/* The same, doubled for each round_trip_back_off since the last sample. */
uint64_t round_trip_backed_off(const struct round_trip *trip, uint64_t retry_timeout);

void round_trip_add(struct round_trip *trip, uint64_t sample, uint64_t retry_timeout);

/* A limit has passed in silence: perhaps the path has become slower. */
void round_trip_back_off(struct round_trip *trip);
