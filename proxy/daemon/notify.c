/* The datagrams of the sd_notify protocol, written without libsystemd. */
#include "dnsweir/daemon/notify.h"

#include "dnsweir/log/log.h"
#include "dnsweir/net/socket.h"
#include "dnsweir/util/loop.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

/* So that one late or lost message does not end the process. */
enum { PINGS_PER_TIMEOUT = 3 };

/* The thread that feeds the watchdog also loads the lists, which takes long on a small router. */
#define RELOAD_TIMEOUT (300 * SECOND)

static int connect_to(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t size = strlen(path);

    if ((path[0] != '/' && path[0] != '@') || size >= sizeof address.sun_path) {
        errno = EINVAL;
        return -1;
    }
    memcpy(address.sun_path, path, size);
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    int fd = socket_open(AF_UNIX, SOCK_DGRAM, 0, 0);
    if (fd >= 0 && connect(fd, (struct sockaddr *)&address,
                           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + size)) != 0)
        return socket_discard(fd);
    return fd;
}

static uint64_t number_in(const char *variable, uint64_t otherwise)
{
    const char *text = getenv(variable);
    return text != NULL ? strtoull(text, NULL, 10) : otherwise;
}

struct notifier notifier_open(void)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct notifier notifier = {.fd = -1};

    if (path == NULL || path[0] == '\0')
        return notifier;
    notifier.fd = connect_to(path);
    if (notifier.fd < 0)
        LOG(LEVEL_WARNING, "notify_failed", LOG_TEXT("socket", path),
            LOG_TEXT("error", strerror(errno)));
    else if (number_in("WATCHDOG_PID", (uint64_t)getpid()) == (uint64_t)getpid())
        notifier.watchdog_timeout = number_in("WATCHDOG_USEC", 0);
    notifier.watchdog_interval = notifier.watchdog_timeout / PINGS_PER_TIMEOUT;
    return notifier;
}

void notifier_close(const struct notifier *notifier)
{
    if (notifier->fd >= 0)
        close(notifier->fd);
}

void notify(const struct notifier *notifier, const char *state)
{
    if (notifier->fd >= 0)
        send(notifier->fd, state, strlen(state), MSG_NOSIGNAL);
}

static void set_watchdog(const struct notifier *notifier, uint64_t timeout)
{
    char state[sizeof "WATCHDOG_USEC=18446744073709551615"];

    snprintf(state, sizeof state, "WATCHDOG_USEC=%" PRIu64, timeout);
    if (notifier->watchdog_timeout > 0)
        notify(notifier, state);
}

void notify_reloading(const struct notifier *notifier)
{
    char state[sizeof "RELOADING=1\nMONOTONIC_USEC=18446744073709551615"];

    snprintf(state, sizeof state, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, clock_now());
    notify(notifier, state);
    set_watchdog(notifier, later(notifier->watchdog_timeout, RELOAD_TIMEOUT));
}

void notify_reloaded(const struct notifier *notifier, bool is_adopted)
{
    set_watchdog(notifier, notifier->watchdog_timeout);
    notify(notifier, is_adopted ? "READY=1\nSTATUS=" : "READY=1\nSTATUS=The last reload failed");
}
