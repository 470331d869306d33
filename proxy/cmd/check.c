#include "commands.h"

#include <stdlib.h>

static const char usage[] =
    "Usage: dnsweir check [-c FILE] [--listen ADDR]... [--upstream URL]...\n\n"
    "Loads all that `dnsweir run` would, and reports every mistake. Opens no socket.\n";

int command_check(int argc, char **argv)
{
    const char *label = NULL;
    int status = EXIT_FAILURE;
    struct policy *policy = policy_from_arguments(argc, argv, usage, &label, &status);

    if (policy == NULL)
        return status;
    printf("%s: ok\n", label);
    policy_free(policy);
    return EXIT_SUCCESS;
}
