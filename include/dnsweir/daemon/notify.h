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

/* Connects to the service manager at once, while the process may still reach its socket. A failure
 * is logged, and gives a notifier that sends nothing. */
struct notifier notifier_open(void);

/* Closes the notifier's socket, if it has one. Nothing may be sent afterwards. */
void notifier_close(const struct notifier *notifier);

/* Sends a state, such as "READY=1". It never blocks, and ignores a failure. */
void notify(const struct notifier *notifier, const char *state);

/* Says that a reload has begun, and has the watchdog allow at least 5 minutes until
 * notify_reloaded. */
void notify_reloading(const struct notifier *notifier);

/* Says that the reload is over and whether it failed, and restores the watchdog's timeout. */
void notify_reloaded(const struct notifier *notifier, bool is_adopted);
