/* Keeps alarms in the order in which they were set, with the timer on the first. */
#include "dnsweir/util/alarm.h"

static void ring_due(void *context)
{
    struct alarm_queue *queue = context;

    while (!list_is_empty(&queue->alarms)) {
        struct alarm *first = CONTAINER_OF(queue->alarms.next, struct alarm, link);
        if (first->due > loop_now(queue->timer.loop)) {
            timer_set(&queue->timer, first->due);
            return;
        }
        list_remove(&first->link);
        queue->ring(first);
    }
}

void alarm_queue_init(struct alarm_queue *queue, struct loop *loop, void (*ring)(struct alarm *))
{
    list_init(&queue->alarms);
    timer_init(&queue->timer, loop, ring_due, queue);
    queue->ring = ring;
}

void alarm_queue_destroy(struct alarm_queue *queue)
{
    timer_cancel(&queue->timer);
}

void alarm_set(struct alarm_queue *queue, struct alarm *alarm, uint64_t due)
{
    alarm->due = due;
    if (list_is_empty(&queue->alarms))
        timer_set(&queue->timer, due);
    list_append(&queue->alarms, &alarm->link);
}
