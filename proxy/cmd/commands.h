/* The commands. Each takes the arguments from its own name on, and returns the exit status. */
#pragma once

#include "dnsweir/policy/load.h"

enum { EXIT_USAGE = 2, GO_ON = -1 };

/* Runs the proxy in the foreground, until a signal stops it. */
int command_run(int argc, char **argv);

/* Loads the policy, and reports its mistakes and its lists. */
int command_check(int argc, char **argv);

/* Shows how the policy decides one query. */
int command_explain(int argc, char **argv);

/* Prints, installs or removes the firewall rules. */
int command_firewall(int argc, char **argv);

/* Asks one upstream one query, and prints the response. */
int command_query(int argc, char **argv);

/* Shows a file of trust anchors, or fetches IANA's. */
int command_anchors(int argc, char **argv);

/* Sends one request to the running proxy's control socket. */
int command_ctl(int argc, char **argv);

/* Makes and shows QRP's keys and its DS record. */
int command_qrp(int argc, char **argv);

/* Writes "PROBLEM 'ARGUMENT'" to standard error, and returns EXIT_USAGE. */
int wrong_usage(const char *problem, const char *argument);

/* Reports the option for which getopt_long has just returned `result`, ':' or '?'. Returns
 * EXIT_USAGE. */
int wrong_option(int result, char **argv);

/* Parses digits into `*number`. Returns false for anything else, or a value out of the range. */
bool number_from_argument(const char *text, uint32_t min, uint32_t max, uint32_t *number);

/* Flushes standard output. Returns EXIT_SUCCESS, or EXIT_FAILURE after saying that it could not be
 * written. */
int finish_output(void);

/* Reads a name from `words[0]` and a type from `words[1]`, which is NULL for A. Returns GO_ON, or
 * the exit status after saying what is wrong. */
int read_question(char **words, struct name *name, uint16_t *type);

/* Returns the source of the policy at `path`, which it borrows. NULL stands for the system's policy
 * file, or the defaults if there is none. */
struct policy_source policy_source_for(const char *path);

enum { REPEATS_MAX = 32 };

struct policy_arguments {
    struct policy_source source;
    const char *label; /* names the source */
    const char *listen[REPEATS_MAX];
    const char *upstreams[REPEATS_MAX];
    const char *bootstrap[REPEATS_MAX];
};

/* Reads the options that say where the policy comes from, and answers --help with `usage`.
 * `arguments` then points into `argv` and into itself. Returns GO_ON, or the exit status. */
int read_policy_arguments(struct policy_arguments *arguments, int argc, char **argv,
                          const char *usage);
