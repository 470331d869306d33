/* `dnsweir check`: loads the policy, and prints its warnings and what each list holds. */
#include "commands.h"

#include <stdlib.h>

static const char usage[] =
    "Usage: dnsweir check [-c FILE] [--listen ADDR]... [--upstream URL]...\n\n"
    "Loads all that `dnsweir run` would, and reports every mistake and what each list holds.\n"
    "Opens no socket.\n";

static void print_list(const struct list_report *list)
{
    char lines[SKIPPED_LINES_TEXT_SIZE];

    printf("%s: %zu names, %zu exceptions, %zu lines skipped", list->path, list->names,
           list->exceptions, list->skipped);
    printf(list->skipped > 0 ? " (%s)\n" : "%s\n", list_report_skipped_lines(list, lines));
}

int command_check(int argc, char **argv)
{
    struct policy_arguments arguments;
    int status = read_policy_arguments(&arguments, argc, argv, usage);

    if (status != GO_ON)
        return status;
    struct policy *policy = policy_load(&arguments.source, stderr);
    if (policy == NULL)
        return EXIT_FAILURE;
    fputs(policy->warnings, stderr);
    for (size_t i = 0; i < policy->lists->count; i++)
        print_list(&policy->lists->reports[i]);
    printf("%s: ok\n", arguments.label);
    policy_free(policy);
    return finish_output();
}
