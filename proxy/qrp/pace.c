/* Estimates a path's round trip and packet time, and from them the window and the timeout. */
#include "dnsweir/qrp/pace.h"

#include "dnsweir/qrp/config.h"

enum { SIMPLE_WINDOW = 4, SIMPLE_TIMEOUT = 1500000, TIMEOUT_MIN = 50000 };
enum { TRANSFERS_PER_PERIOD = 8, TRIPS_SMOOTHED = 10, GAPS_SMOOTHED = 16 };

/* Pages that are read in one batch seem to take no time at all. */
enum { PACKET_TIME_MIN = 10 };

static uint64_t smaller_known(uint64_t a, uint64_t b)
{
    return a != 0 && (b == 0 || a < b) ? a : b;
}

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static uint64_t smoothed(uint64_t average, uint64_t sample, unsigned samples)
{
    return (average * (samples - 1) + sample) / samples;
}

void qrp_pace_add_trip(struct qrp_pace *pace, uint64_t trip)
{
    trip = larger(trip, 1);
    pace->least_trip[0] = smaller_known(pace->least_trip[0], trip);
    pace->greatest_trip[0] = larger(pace->greatest_trip[0], trip);
    pace->trips += pace->trips < TRIPS_SMOOTHED;
    pace->recent_trip = smoothed(pace->recent_trip, trip, pace->trips);
}

void qrp_pace_add_gap(struct qrp_pace *pace, uint64_t gap)
{
    pace->packet_time = smoothed(pace->packet_time, larger(gap, PACKET_TIME_MIN),
                                 pace->packet_time == 0 ? 1 : GAPS_SMOOTHED);
}

void qrp_pace_end_transfer(struct qrp_pace *pace)
{
    if (++pace->transfers < TRANSFERS_PER_PERIOD || pace->least_trip[0] == 0)
        return;
    pace->transfers = 0;
    pace->least_trip[1] = pace->least_trip[0];
    pace->greatest_trip[1] = pace->greatest_trip[0];
    pace->least_trip[0] = 0;
    pace->greatest_trip[0] = 0;
}

uint32_t qrp_pace_window(const struct qrp_pace *pace)
{
    uint64_t trip = smaller_known(pace->least_trip[0], pace->least_trip[1]);

    if (trip == 0 || pace->packet_time == 0)
        return SIMPLE_WINDOW;
    uint64_t window =
        SIMPLE_WINDOW + 3 * trip * trip / (pace->packet_time * larger(pace->recent_trip, trip));
    return window < QRP_WINDOW_MAX ? (uint32_t)window : QRP_WINDOW_MAX;
}

uint64_t qrp_pace_timeout(const struct qrp_pace *pace, uint32_t most_in_flight)
{
    uint64_t trip = larger(pace->greatest_trip[0], pace->greatest_trip[1]);

    if (trip == 0)
        return SIMPLE_TIMEOUT;
    return larger(most_in_flight * pace->packet_time + 2 * trip, TIMEOUT_MIN);
}
