/* One thread's event loop: libevent, a clock, cheap timers, and tasks for the end of a turn. */
#pragma once

#include "dnsweir/util/list.h"

#include <event2/event.h>
#include <event2/event_struct.h>
#include <stdint.h>

/* Times are microseconds on the monotonic clock. */
#define MILLISECOND UINT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX

/* Returns the smaller of two times. */
static inline uint64_t earlier(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

/* Returns the greater of two times. */
static inline uint64_t later(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

struct loop {
    struct event_base *base;
    struct list tasks;
    struct timer *unarmed; /* those that libevent had no memory for */
    uint64_t now;          /* 0 until this turn has asked */
};

/* Work that waits for the end of the turn, so that one system call serves all that the turn
 * produced, and so that no callback runs inside its own caller. */
struct task {
    struct list link;
    void (*run)(void *context);
    void *context;
};

/* Setting a later time costs no more than a store, so a timer can be moved for every query. */
struct timer {
    struct event event;
    struct loop *loop;
    uint64_t due;
    uint64_t armed_for;
    struct timer *next_unarmed;
    bool is_unarmed;
    void (*fire)(void *context);
    void *context;
};

/* Reads the monotonic clock. On a loop's thread, loop_now is cheaper. */
uint64_t clock_now(void);

/* Sets up a loop, for use by one thread at a time. Returns false if libevent lacks memory or
 * descriptors. */
bool loop_init(struct loop *loop);

/* Frees the loop, also after a failed loop_init. Queued tasks are not run. */
void loop_destroy(struct loop *loop);

/* Runs one turn: waits for events, handles them, then runs the tasks. */
void loop_turn(struct loop *loop);

/* Runs the queued tasks in order, and any that they queue, until none is left. */
void loop_run_tasks(struct loop *loop);

/* Returns the time of this turn. The clock is read once in a turn, at the first call. */
static inline uint64_t loop_now(struct loop *loop)
{
    if (loop->now == 0)
        loop->now = clock_now();
    return loop->now;
}

/* Sets up a task that calls `run` with `context`. It is not queued yet. */
void task_init(struct task *task, void (*run)(void *), void *context);

/* Queues the task to run once at the end of the turn, unless it is queued already. */
static inline void task_schedule(struct loop *loop, struct task *task)
{
    if (list_is_empty(&task->link))
        list_append(&loop->tasks, &task->link);
}

/* Takes the task off the queue, if it is there. Required before a queued task is freed. */
static inline void task_cancel(struct task *task)
{
    list_remove(&task->link);
}

/* Sets up a timer that calls `fire` with `context`. It is not set yet, and must not be moved in
 * memory. */
void timer_init(struct timer *timer, struct loop *loop, void (*fire)(void *), void *context);

/* Has the timer fire once, no earlier than `due`, which may be NEVER. Replaces the time set before.
 * It cannot fail: without memory, the loop tries again in each turn. */
void timer_set(struct timer *timer, uint64_t due);

/* Stops the timer, which may be set again. Required before its memory is freed, even if it is set
 * to NEVER. */
void timer_cancel(struct timer *timer);
