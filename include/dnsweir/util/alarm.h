/* Many waits of about the same length, on one timer. */
#pragma once

#include "dnsweir/util/loop.h"

/* Removing `link` cancels it. */
struct alarm {
    struct list link;
    uint64_t due;
};

struct alarm_queue {
    struct list alarms;
    struct timer timer;
    void (*ring)(struct alarm *alarm);
};

void alarm_queue_init(struct alarm_queue *queue, struct loop *loop, void (*ring)(struct alarm *));
void alarm_queue_destroy(struct alarm_queue *queue);

/* It rings no earlier than those that were set before it. */
void alarm_set(struct alarm_queue *queue, struct alarm *alarm, uint64_t due);
