/* Making a policy from its file, and the next one from a policy in force. For the main thread. */
#pragma once

#include "dnsweir/policy/match/decision.h"

#include <stdio.h>

/* Where a policy comes from. `listen`, `upstreams` and `bootstrap` are the command line's, and
 * replace the file's `listen`, `upstreams.default` and `bootstrap` when their counts are not 0. */
struct policy_source {
    const char *path;              /* NULL: the defaults */
    const char *text;              /* instead of a file; mistakes are then said to be in `path` */
    bool is_client;                /* nothing listens, so no upstream can be a loop */
    const struct policy *previous; /* on a reload; it supplies keys that can no longer be read */
    const char *resolv_conf;       /* outlives the policy */
    const char *const *listen;
    size_t listen_count;
    const char *const *upstreams;
    size_t upstream_count;
    const char *const *bootstrap;
    size_t bootstrap_count;
};

/* Reads the policy and every file that it names, and returns it for policy_free. Returns NULL after
 * writing every mistake to `errors`, one line each. Opens no socket. */
struct policy *policy_load(const struct policy_source *source, FILE *errors);

/* Frees a policy, or does nothing with NULL. Policies that share parts may be freed in any
 * order. */
void policy_free(struct policy *policy);

/* Reads only `control` from the file at `source->path`, so that the socket is found whatever else
 * is wrong. Returns false after writing why to `errors`, also if the key is absent. */
bool policy_load_control(const struct policy_source *source, struct sockaddr_un *control,
                         FILE *errors);

/* Gives `next`, which no worker has seen yet, the restart-only settings of `running` in place of
 * its own. Returns the keys in which they differed. */
struct setting_list policy_keep_startup(struct policy *next, const struct policy *running);

/* Returns a new policy like `running`, with the servers that its resolv.conf names now. Returns
 * NULL if those are the same servers, or after writing to `errors` why there are none. */
struct policy *policy_reread_resolv_conf(const struct policy *running, FILE *errors);

/* Returns a new policy like `running`, with what the file of the list at `index` holds now. No
 * other file is read. Returns NULL after writing why to `errors`. */
struct policy *policy_reread_list(const struct policy *running, uint16_t index, FILE *errors);

/* Returns the number of the line that a decision for `name` rests on; its `list` must be set. It
 * reads the file again, since lines are not kept, and returns 0 if the entry is no longer there. */
unsigned decision_list_line(const struct decision *decision, const struct name *name);
