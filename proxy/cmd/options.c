/* What the commands share: the options that name a policy, questions, and errors of usage. */
#include "commands.h"

#include "dnsweir/dns/mnemonic.h"
#include "dnsweir/dns/typed_name.h"
#include "dnsweir/util/decimal.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <unistd.h>

#define SYSTEM_POLICY SYSCONFDIR "/dnsweir/dnsweir.json"

static const char options_help[] =
    "\nOptions:\n"
    "  -c, --config FILE   the policy; by default " SYSTEM_POLICY ", if it exists\n"
    "      --listen ADDR   serve on ADDR:PORT instead of the policy's `listen`; repeatable\n"
    "      --upstream URL  use URL instead of the policy's default group; repeatable\n"
    "      --bootstrap URL look the host names of upstreams up there; repeatable\n"
    "  -h, --help          show this text\n"
    "      --version       show the version\n";

int wrong_usage(const char *problem, const char *argument)
{
    fprintf(stderr, "dnsweir: %s '%s'\nTry 'dnsweir --help'.\n", problem, argument);
    return EXIT_USAGE;
}

int wrong_option(int result, char **argv)
{
    return wrong_usage(result == ':' ? "a value must follow" : "unknown option", argv[optind - 1]);
}

bool number_from_argument(const char *text, uint32_t min, uint32_t max, uint32_t *number)
{
    return decimal_from_text(text, max, number) && *number >= min;
}

int finish_output(void)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EXIT_SUCCESS;
    perror("dnsweir: cannot write");
    return EXIT_FAILURE;
}

/* Takes the value of a repeatable option, which was spelled `word`. */
static int append(const char **values, size_t *count, const char *word)
{
    if (*count == REPEATS_MAX)
        return wrong_usage("at most 32 of", word);
    values[(*count)++] = optarg;
    return GO_ON;
}

static int read_arguments(struct policy_arguments *arguments, int argc, char **argv,
                          const char *usage)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"listen", required_argument, NULL, 'l'},
        {"upstream", required_argument, NULL, 'u'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {"bootstrap", required_argument, NULL, 'b'},
        {0},
    };
    struct policy_source *source = &arguments->source;

    int status = GO_ON;

    while (status == GO_ON) {
        const char *word = argv[optind];
        switch (getopt_long(argc, argv, "+:c:h", options, NULL)) {
        case -1:
            return optind < argc ? wrong_usage("unknown command or argument", argv[optind]) : GO_ON;
        case 'c':
            if (source->path != NULL)
                return wrong_usage("only one policy file can be given, not also", optarg);
            source->path = optarg;
            break;
        case 'l':
            status = append(arguments->listen, &source->listen_count, word);
            break;
        case 'u':
            status = append(arguments->upstreams, &source->upstream_count, word);
            break;
        case 'b':
            status = append(arguments->bootstrap, &source->bootstrap_count, word);
            break;
        case 'h':
            printf("%s%s", usage, options_help);
            return EXIT_SUCCESS;
        case 'v':
            puts("dnsweir " PACKAGE_VERSION);
            return EXIT_SUCCESS;
        case ':':
            return wrong_usage("a value must follow", word);
        default:
            return wrong_usage("unknown option", word);
        }
    }
    return status;
}

int read_question(char **words, struct name *name, uint16_t *type)
{
    uint32_t number = DNS_TYPE_A;

    if (name_from_typed(name, words[0]) != NULL)
        return wrong_usage("no domain name:", words[0]);
    if (words[1] == NULL || number_from_argument(words[1], 0, UINT16_MAX, &number))
        *type = (uint16_t)number;
    else if (!type_from_text(words[1], type))
        return wrong_usage("no record type:", words[1]);
    return GO_ON;
}

struct policy_source policy_source_for(const char *path)
{
    /* A policy that is there but unreadable must be an error, never the defaults. */
    if (path == NULL && (access(SYSTEM_POLICY, F_OK) == 0 || errno != ENOENT))
        path = SYSTEM_POLICY;
    return (struct policy_source){.path = path, .resolv_conf = "/etc/resolv.conf"};
}

int read_policy_arguments(struct policy_arguments *arguments, int argc, char **argv,
                          const char *usage)
{
    struct policy_source *source = &arguments->source;
    struct policy_source usual = policy_source_for(NULL);

    *source = (struct policy_source){.resolv_conf = usual.resolv_conf,
                                     .listen = arguments->listen,
                                     .upstreams = arguments->upstreams,
                                     .bootstrap = arguments->bootstrap};
    int status = read_arguments(arguments, argc, argv, usage);
    if (source->path == NULL)
        source->path = usual.path;
    arguments->label = source->path != NULL ? source->path : "defaults";
    return status;
}
