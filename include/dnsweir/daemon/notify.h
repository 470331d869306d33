/* What a service manager is told, by the protocol of sd_notify(3). Without NOTIFY_SOCKET in the
 * environment, nothing is. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct notifier {
    int fd;
    uint64_t watchdog_timeout;
    uint64_t watchdog_interval; /* how often to send WATCHDOG=1; 0: never */
};

/* Connects at once, while the process may still reach the socket. Logs a failure. */
struct notifier notifier_open(void);
void notifier_close(const struct notifier *notifier);

/* Never blocks. */
void notify(const struct notifier *notifier, const char *state);

/* Between the two, the watchdog allows at least 5 minutes. */
void notify_reloading(const struct notifier *notifier);
void notify_reloaded(const struct notifier *notifier, bool is_adopted);
