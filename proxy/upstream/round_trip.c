/* The smoothed mean and variation of round trips, and the limits that follow from them. */
#include "dnsweir/upstream/round_trip.h"

#include "dnsweir/util/loop.h"

/* Below this, a busy scheduler at either end would look like a fault. */
#define LIMIT_MIN (50 * MILLISECOND)

/* Beyond a geostationary satellite, a wait is the server's and not the path's. */
#define PATH_LONGEST SECOND

enum { DOUBLINGS_MAX = 5 };

void round_trip_add_handshake(struct round_trip *trip, uint64_t sample)
{
    trip->path = later(trip->path, earlier(sample, PATH_LONGEST));
}

void round_trip_bound_path(struct round_trip *trip, uint64_t sample)
{
    sample = later(earlier(sample, PATH_LONGEST), 1);
    if (trip->path == 0 || sample < trip->path)
        trip->path = sample;
    else
        trip->path += (sample - trip->path) / 16;
}

bool round_trip_is_near(const struct round_trip *trip)
{
    return trip->path != 0 && trip->path < LIMIT_MIN / 4;
}

uint64_t round_trip_retry_timeout(const struct round_trip *trip, uint64_t retry_timeout)
{
    return later(retry_timeout, 4 * trip->path);
}

/* RFC 6298, with a floor of twice the mean for paths that hardly vary. */
uint64_t round_trip_limit(const struct round_trip *trip, uint64_t retry_timeout)
{
    uint64_t limit = retry_timeout / 4;

    if (trip->smoothed != 0)
        limit = earlier(later(trip->smoothed + 4 * trip->variation, LIMIT_MIN), limit);
    return earlier(later(limit, 2 * later(trip->smoothed, trip->path)),
                   round_trip_retry_timeout(trip, retry_timeout));
}

uint64_t round_trip_backed_off(const struct round_trip *trip, uint64_t retry_timeout)
{
    return earlier(round_trip_limit(trip, retry_timeout) << trip->doublings,
                   round_trip_retry_timeout(trip, retry_timeout));
}

void round_trip_add(struct round_trip *trip, uint64_t sample, uint64_t retry_timeout)
{
    /* One slow name says little about the server. */
    sample = later(earlier(sample, 2 * round_trip_limit(trip, retry_timeout)), 1);
    round_trip_bound_path(trip, sample);
    trip->doublings = 0;
    if (trip->smoothed == 0) {
        trip->smoothed = sample;
        trip->variation = sample / 2;
        return;
    }
    uint64_t error = later(sample, trip->smoothed) - earlier(sample, trip->smoothed);
    trip->variation = (3 * trip->variation + error) / 4;
    trip->smoothed = (7 * trip->smoothed + sample) / 8;
}

void round_trip_back_off(struct round_trip *trip)
{
    trip->doublings += trip->doublings < DOUBLINGS_MAX;
}
