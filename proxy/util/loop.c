/* Runs libevent one turn at a time, and arms its timers only when they move earlier. */
#include "dnsweir/util/loop.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

uint64_t clock_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec / 1000;
}

bool loop_init(struct loop *loop)
{
    struct event_config *config = event_config_new();

    *loop = (struct loop){0};
    list_init(&loop->tasks);
    if (config == NULL)
        return false;
    event_config_set_flag(config, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    loop->base = event_base_new_with_config(config);
    event_config_free(config);
    return loop->base != NULL;
}

void loop_destroy(struct loop *loop)
{
    if (loop->base != NULL)
        event_base_free(loop->base);
}

void loop_run_tasks(struct loop *loop)
{
    for (struct list *link; (link = list_pop(&loop->tasks)) != NULL;) {
        struct task *task = CONTAINER_OF(link, struct task, link);
        task->run(task->context);
    }
}

/* Returns the flags for a turn that cannot sleep through a timer. */
static int arm_again(struct loop *loop)
{
    struct timer *timer = loop->unarmed;

    loop->unarmed = NULL;
    for (struct timer *next; timer != NULL; timer = next) {
        next = timer->next_unarmed;
        timer->is_unarmed = false;
        timer_set(timer, timer->due);
    }
    if (loop->unarmed == NULL)
        return EVLOOP_ONCE;
    usleep(MILLISECOND);
    return EVLOOP_ONCE | EVLOOP_NONBLOCK;
}

void loop_turn(struct loop *loop)
{
    int flags = loop->unarmed == NULL ? EVLOOP_ONCE : arm_again(loop);

    loop->now = 0;
    /* This fails only on a broken epoll descriptor: a bug, and going on would spin. */
    if (event_base_loop(loop->base, flags) < 0)
        abort();
    loop_run_tasks(loop);
}

void task_init(struct task *task, void (*run)(void *), void *context)
{
    list_init(&task->link);
    task->run = run;
    task->context = context;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    struct timer *timer = context;

    (void)fd;
    (void)what;
    timer->armed_for = NEVER;
    if (timer->due > loop_now(timer->loop)) {
        timer_set(timer, timer->due);
        return;
    }
    timer->due = NEVER;
    timer->fire(timer->context);
}

void timer_init(struct timer *timer, struct loop *loop, void (*fire)(void *), void *context)
{
    *timer = (struct timer){
        .loop = loop, .due = NEVER, .armed_for = NEVER, .fire = fire, .context = context};
    event_assign(&timer->event, loop->base, -1, 0, on_timer, timer);
}

void timer_set(struct timer *timer, uint64_t due)
{
    timer->due = due;
    if (due >= timer->armed_for)
        return;
    uint64_t now = loop_now(timer->loop);
    uint64_t wait = due > now ? due - now : 0;
    struct timeval delay = {(time_t)(wait / SECOND), (suseconds_t)(wait % SECOND)};
    if (event_add(&timer->event, &delay) == 0) {
        timer->armed_for = due;
    } else if (!timer->is_unarmed) {
        timer->is_unarmed = true;
        timer->next_unarmed = timer->loop->unarmed;
        timer->loop->unarmed = timer;
    }
}

void timer_cancel(struct timer *timer)
{
    if (timer->is_unarmed) {
        struct timer **slot = &timer->loop->unarmed;
        while (*slot != timer)
            slot = &(*slot)->next_unarmed;
        *slot = timer->next_unarmed;
        timer->is_unarmed = false;
    }
    event_del(&timer->event);
    timer->due = NEVER;
    timer->armed_for = NEVER;
}
