/* Gathers rtnetlink's notices into one report for each burst, and polls a file with stat. */
#include "dnsweir/daemon/network_watch.h"

#include "dnsweir/net/socket.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* A new lease removes the address, adds one, and then adds the routes. */
#define SETTLING_TIME (50 * MILLISECOND)

/* A router's table may never come to rest. */
#define REPORT_GAP (500 * MILLISECOND)

/* Polled, because the file may be rewritten, replaced, mounted over, or behind a link that is. */
#define FILE_POLL SECOND

enum { NOTICES_MAX = 1024 };

struct network_watch {
    struct loop *loop;
    const struct network_watch_handlers *handlers;
    void *context;

    struct event noticed;
    struct timer report;
    uint64_t reported_at;

    const char *path;
    struct timer poll;
    struct stat seen;
};

static void on_notice(evutil_socket_t fd, short what, void *context)
{
    struct network_watch *watch = context;

    (void)fd;
    (void)what;
    timer_set(&watch->report,
              later(loop_now(watch->loop) + SETTLING_TIME, watch->reported_at + REPORT_GAP));
}

static void report(void *context)
{
    struct network_watch *watch = context;
    int fd = event_get_fd(&watch->noticed);
    char ignored;

    for (int i = 0; i < NOTICES_MAX && (recv(fd, &ignored, 1, 0) >= 0 || errno == ENOBUFS); i++)
        continue;
    event_add(&watch->noticed, NULL);
    watch->reported_at = loop_now(watch->loop);
    watch->handlers->network_changed(watch->context);
}

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_size == b->st_size &&
           a->st_ctim.tv_sec == b->st_ctim.tv_sec && a->st_ctim.tv_nsec == b->st_ctim.tv_nsec;
}

static void poll_file(void *context)
{
    struct network_watch *watch = context;
    struct stat before = watch->seen;

    if (stat(watch->path, &watch->seen) != 0)
        watch->seen = (struct stat){0};
    timer_set(&watch->poll, loop_now(watch->loop) + FILE_POLL);
    if (!is_same_file(&before, &watch->seen))
        watch->handlers->file_changed(watch->context);
}

void network_watch_file(struct network_watch *watch, const char *path)
{
    watch->path = path;
    watch->seen = (struct stat){0};
    timer_cancel(&watch->poll);
    if (path != NULL)
        timer_set(&watch->poll, loop_now(watch->loop) + FILE_POLL);
}

struct network_watch *
network_watch_new(struct loop *loop, const struct network_watch_handlers *handlers, void *context)
{
    struct sockaddr_nl groups = {
        .nl_family = AF_NETLINK,
        .nl_groups = RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR | RTMGRP_IPV4_ROUTE |
                     RTMGRP_IPV6_ROUTE | RTMGRP_IPV4_RULE | 1U << (RTNLGRP_IPV6_RULE - 1)};
    int fd = socket_open(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE, 0);

    if (fd < 0)
        return NULL;
    struct network_watch *watch = NULL;
    if (bind(fd, (struct sockaddr *)&groups, sizeof groups) != 0 ||
        (watch = malloc(sizeof *watch)) == NULL) {
        socket_discard(fd);
        return NULL;
    }
    *watch = (struct network_watch){.loop = loop, .handlers = handlers, .context = context};
    timer_init(&watch->report, loop, report, watch);
    timer_init(&watch->poll, loop, poll_file, watch);
    event_assign(&watch->noticed, loop->base, fd, EV_READ, on_notice, watch);
    event_add(&watch->noticed, NULL);
    return watch;
}

void network_watch_free(struct network_watch *watch)
{
    if (watch == NULL)
        return;
    event_del(&watch->noticed);
    close(event_get_fd(&watch->noticed));
    timer_cancel(&watch->report);
    timer_cancel(&watch->poll);
    free(watch);
}
