/* Changing the policy of a proxy that runs. For the main thread, so no query waits for it. */
#pragma once

#include "dnsweir/daemon/service.h"

/* Opens the policy's log target. False, with errno set, after logging why not. */
bool open_log_target(const struct policy *policy);

/* Logs what the policy's lists hold, and its warnings. */
void log_policy(const struct policy *policy);

struct reload_outcome {
    bool is_adopted;
    int log_error;  /* why the log's target could not be opened, or 0 */
    char *mistakes; /* lines, for the caller to free; NULL without memory */
    struct setting_list needs_restart;
};

/* Loads the policy's file again, and puts it in force unless it has a mistake or resources run out.
 * The old policy is then freed. Either way it logs the result, and opens the log's target afresh.
 * The workers must be running. */
struct reload_outcome service_reload(struct service *service);

/* Reads resolv.conf again, and replaces the service's policy with a copy that has its servers, if
 * they have changed. The policy's file may be half edited, and is not read. A failure is logged,
 * and changes nothing. */
void service_follow_resolv_conf(struct service *service);
