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
    const struct policy *previous; /* on a reload; it stands in for key files now out of reach */
    const char *resolv_conf;       /* outlives the policy */
    const char *const *listen;
    size_t listen_count;
    const char *const *upstreams;
    size_t upstream_count;
    const char *const *bootstrap;
    size_t bootstrap_count;
};

/* Reads the policy and every file that it names. Returns NULL after writing every mistake to
 * `errors`, one line each. Opens no socket. */
struct policy *policy_load(const struct policy_source *source, FILE *errors);

/* Takes any policy that this header gives, in any order, and NULL. */
void policy_free(struct policy *policy);

/* Reads `control` alone, so that it is found whatever else is wrong. False after writing why not.
 */
bool policy_load_control(const struct policy_source *source, struct sockaddr_un *control,
                         FILE *errors);

/* Gives `next`, which no worker has seen yet, the restart-only settings of `running` in place of
 * its own. Returns the keys in which they differed. */
struct setting_list policy_keep_startup(struct policy *next, const struct policy *running);

/* A policy like `running`, with the servers that its resolv.conf names now. NULL if those are the
 * same servers, and after writing to `errors` why there are none. */
struct policy *policy_reread_resolv_conf(const struct policy *running, FILE *errors);

/* A policy like `running`, with what the file of the list at `index` holds now. No other file is
 * read. NULL after writing to `errors` why not. */
struct policy *policy_reread_list(const struct policy *running, uint16_t index, FILE *errors);

/* The line of its list that a decision for `name` rests on. It reads the file again, since lines
 * are not kept: 0 if the entry is no longer there. */
unsigned decision_list_line(const struct decision *decision, const struct name *name);
