/* The commands. Each takes the arguments from its own name on, and returns the exit status. */
#pragma once

#include "dnsweir/policy/load.h"

enum { EXIT_USAGE = 2, GO_ON = -1 };

int command_run(int argc, char **argv);
int command_check(int argc, char **argv);
int command_explain(int argc, char **argv);
int command_firewall(int argc, char **argv);
int command_query(int argc, char **argv);
int command_anchors(int argc, char **argv);
int command_ctl(int argc, char **argv);
int command_qrp(int argc, char **argv);

/* Says "PROBLEM 'ARGUMENT'", and returns EXIT_USAGE. */
int wrong_usage(const char *problem, const char *argument);

/* For what getopt_long refused: it returned `result`, ':' or '?', for the last of `argv` it read.
 */
int wrong_option(int result, char **argv);

/* Digits only. */
bool number_from_argument(const char *text, uint32_t min, uint32_t max, uint32_t *number);

/* EXIT_SUCCESS, or EXIT_FAILURE after saying that standard output could not be written. */
int finish_output(void);

/* Reads NAME and, unless `words[1]` is NULL, TYPE. Returns GO_ON, or the exit status. */
int read_question(char **words, struct name *name, uint16_t *type);

/* The source of the policy at `path`, or with NULL of the system's or the defaults. */
struct policy_source policy_source_for(const char *path);

enum { REPEATS_MAX = 32 };

struct policy_arguments {
    struct policy_source source;
    const char *label; /* names the source */
    const char *listen[REPEATS_MAX];
    const char *upstreams[REPEATS_MAX];
    const char *bootstrap[REPEATS_MAX];
};

/* Reads the options that say where the policy comes from. Returns GO_ON, or the exit status. */
int read_policy_arguments(struct policy_arguments *arguments, int argc, char **argv,
                          const char *usage);
