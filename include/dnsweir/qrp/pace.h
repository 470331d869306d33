/* Congestion control for the pages of transfers from one server (section 3.9 of the draft). Times
 * are microseconds. */
#pragma once

#include <stdint.h>

/* All zeros knows nothing of the path, and gives the draft's simple values. */
struct qrp_pace {
    /* Over this sampling period and the one before; 0 without a sample. */
    uint64_t least_trip[2];
    uint64_t greatest_trip[2];
    unsigned transfers; /* in this period */
    uint64_t recent_trip;
    unsigned trips;
    uint64_t packet_time;
};

/* Records a round trip. Only for a response that did not wait for a resolver. */
void qrp_pace_add_trip(struct qrp_pace *pace, uint64_t trip);

/* Records the time between two full pages that were asked for together. */
void qrp_pace_add_gap(struct qrp_pace *pace, uint64_t gap);

/* Counts a finished transfer. Every eighth starts a new sampling period. */
void qrp_pace_end_transfer(struct qrp_pace *pace);

/* Returns how many pages may be in flight: the draft's INFLIGHTMAX. */
uint32_t qrp_pace_window(const struct qrp_pace *pace);

/* Returns how long to wait for a page while up to `most_in_flight` are asked for: the draft's
 * TIMEOUT. */
uint64_t qrp_pace_timeout(const struct qrp_pace *pace, uint32_t most_in_flight);
