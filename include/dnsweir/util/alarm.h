/* Many waits of about the same length, on one timer. */
#pragma once

#include "dnsweir/util/loop.h"

/* One wait, embedded in its owner. list_remove on `link` cancels it. */
struct alarm {
    struct list link;
    uint64_t due;
};

struct alarm_queue {
    struct list alarms;
    struct timer timer;
    void (*ring)(struct alarm *alarm);
};

/* Sets up an empty queue. `ring` is called from the loop with each alarm that is due, which has
 * left the queue by then. */
void alarm_queue_init(struct alarm_queue *queue, struct loop *loop, void (*ring)(struct alarm *));

/* Stops the queue's timer. Alarms that are still set never ring. */
void alarm_queue_destroy(struct alarm_queue *queue);

/* Queues `alarm`, which must not be set already, to ring at `due`. Alarms ring in the order in
 * which they were set, so an earlier one can delay it. */
void alarm_set(struct alarm_queue *queue, struct alarm *alarm, uint64_t due);
