/* The rows of the action table as data. */
#include "dnsweir/policy/match/action.h"

#define AS_ROW(ID, name, is_local, is_for_rules) {#name, is_local, is_for_rules},

const struct action_row actions[ACTION_COUNT] = {ACTIONS(AS_ROW)};
