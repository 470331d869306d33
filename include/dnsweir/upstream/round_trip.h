/* How long a server takes, and from that how long is too long. Times are microseconds. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* It starts as zeros. */
struct round_trip {
    uint64_t path;     /* the network's share, without a resolver's work; 0 until measured */
    uint64_t smoothed; /* of answers; 0 until the first */
    uint64_t variation;
    unsigned doublings;
};

/* Takes in the round trip of a handshake. It can only lengthen `path`, since a middlebox may have
 * answered in the server's place. */
void round_trip_add_handshake(struct round_trip *trip, uint64_t sample);

/* Takes in the wait for any answer. One quick answer shortens `path`; it takes many slow ones to
 * lengthen it. */
void round_trip_bound_path(struct round_trip *trip, uint64_t sample);

/* True if the path is known to be as short as a LAN's. */
bool round_trip_is_near(const struct round_trip *trip);

/* The policy's `retry_timeout`, stretched to four round trips of a long path. */
uint64_t round_trip_retry_timeout(const struct round_trip *trip, uint64_t retry_timeout);

/* The wait that is well beyond the usual. It is at most round_trip_retry_timeout, and leaves three
 * more such waits within that, unless the server is really that far. */
uint64_t round_trip_limit(const struct round_trip *trip, uint64_t retry_timeout);

/* round_trip_limit, doubled for each round_trip_back_off since the last sample, up to
 * round_trip_retry_timeout. */
uint64_t round_trip_backed_off(const struct round_trip *trip, uint64_t retry_timeout);

/* Takes the wait for an answer, capped at twice the limit, into the mean and the path, and ends any
 * back-off. */
void round_trip_add(struct round_trip *trip, uint64_t sample, uint64_t retry_timeout);

/* Doubles round_trip_backed_off, at most five times. For a limit that has passed in silence:
 * perhaps the path has become slower. */
void round_trip_back_off(struct round_trip *trip);
