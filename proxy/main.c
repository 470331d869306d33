/* Starts libsodium, and runs the command that the first argument names: by default, `run`. */
#include "cmd/commands.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        int (*run)(int argc, char **argv);
    } commands[] = {
        {"run", command_run},           {"check", command_check}, {"explain", command_explain},
        {"firewall", command_firewall}, {"query", command_query}, {"qrp", command_qrp},
        {"anchors", command_anchors},   {"ctl", command_ctl},
    };

    if (sodium_init() < 0) {
        fputs("dnsweir: cannot start libsodium\n", stderr);
        return EXIT_FAILURE;
    }
    for (size_t i = 0; argc > 1 && i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(argv[1], commands[i].name) == 0)
            return commands[i].run(argc - 1, argv + 1);
    }
    return command_run(argc, argv);
}
