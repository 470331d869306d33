/* The table of actions: what a rule or a special-use zone can do with a query. A new row does not
 * compile until proxy/resolve/local_answer.c has its carry_out_NAME. */
#pragma once

#include <stdbool.h>

/* An action is local if the proxy deals with the query itself, and asks nobody about its name.
 * Those that are not for rules come last, and only the special-use table gives them. */
/* clang-format off */
#define ACTIONS(ROW)                              \
    /*  ID          name        local  for rules */ \
    ROW(FORWARD,    forward,    false, true)      \
    ROW(NXDOMAIN,   nxdomain,   true,  true)      \
    ROW(NODATA,     nodata,     true,  true)      \
    ROW(REFUSE,     refuse,     true,  true)      \
    ROW(DROP,       drop,       true,  true)      \
    ROW(ANSWER,     answer,     true,  true)      \
    ROW(PASS,       pass,       false, true)      \
    ROW(LOOPBACK,   loopback,   true,  false)     \
    ROW(EMPTY_ZONE, empty_zone, true,  false)
/* clang-format on */

#define ACTION_AS_ID(ID, ...) ACTION_##ID,
enum action { ACTIONS(ACTION_AS_ID) ACTION_COUNT };

struct action_row {
    const char *name; /* in the policy file, the special-use table and the log */
    bool is_local;
    bool is_for_rules;
};

/* By enum action. */
extern const struct action_row actions[ACTION_COUNT];

/* Returns the action's name, a constant. */
static inline const char *action_to_text(enum action action)
{
    return actions[action].name;
}

/* True if the proxy deals with the query itself under this action. */
static inline bool action_is_local(enum action action)
{
    return actions[action].is_local;
}
