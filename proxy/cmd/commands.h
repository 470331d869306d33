/* The commands. Each takes the arguments from its own name on, and returns the exit status. */
#pragma once

#include "dnsweir/policy.h"

enum { EXIT_USAGE = 2 };

int command_run(int argc, char **argv);
int command_check(int argc, char **argv);

/* Reads the options that say where the policy comes from, and loads it. With NULL, the command is
 * over and `*status` is its exit status. `*label` names the source. */
struct policy *policy_from_arguments(int argc, char **argv, const char *usage, const char **label,
                                     int *status);
