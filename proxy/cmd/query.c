/* `dnsweir query`: one query through the proxy's own upstream code, under a policy made from the
 * command line. */
#include "commands.h"

#include "dnsweir/dns/presentation.h"

#include "asking.h"

#include <getopt.h>
#include <jansson.h>
#include <stdlib.h>

static const char usage[] =
    "Usage: dnsweir query [OPTION]... URL NAME [TYPE]\n\n"
    "Asks one query of the upstream at URL (tcp://, udp://, tls:// or qrp://), and prints the\n"
    "response. The exit status is 0 for any response, and 1 for none.\n\n"
    "      --do               ask for DNSSEC records\n"
    "      --timeout SECONDS  4 by default\n"
    "      --bootstrap URL    where a host name in URL is looked up; repeatable\n"
    "      --name NAME, --ca-file FILE, --pin PIN (repeatable)\n"
    "                         as the options of a tls:// upstream\n"
    "      --public-key KEY, --key-file FILE, --mtu N, --count N, --discover ZONE, --name NAME,\n"
    "      --max-transfer-mb N\n"
    "                         as the options of a qrp:// upstream\n"
    "  -h, --help             show this text\n";

struct printing {
    const char *url;
    bool is_transfer;
    bool has_failed;
    size_t bytes;
};

static void print_response(void *context, const struct message *response)
{
    struct printing *printing = context;

    if (!message_print(stdout, response, printing->is_transfer && response->rcode == DNS_NOERROR)) {
        fprintf(stderr, "dnsweir: %s: the response holds a record that cannot be shown\n",
                printing->url);
        printing->has_failed = true;
    }
    printing->bytes += response->size;
}

static int ask(const struct policy *policy, const struct message *query)
{
    struct printing printing = {.url = policy->groups[GROUP_DEFAULT].servers[0].url,
                                .is_transfer = message_is_transfer(query)};
    struct asking *asking = asking_open(policy);
    enum upstream_failure failure = UPSTREAM_OVERLOADED;
    uint64_t start = clock_now();
    int status = EXIT_FAILURE;

    if (asking == NULL || !asking_ask(asking, query, print_response, &printing, &failure)) {
        fprintf(stderr, "dnsweir: %s: %s\n", printing.url,
                failure == UPSTREAM_TIMED_OUT ? "no response in time" : "the query failed");
    } else if (!printing.has_failed) {
        printf(";; Query time: %u msec\n;; SERVER: %s\n;; MSG SIZE  rcvd: %zu\n",
               (unsigned)((clock_now() - start) / MILLISECOND), printing.url, printing.bytes);
        status = finish_output();
    }
    asking_close(asking);
    return status;
}

static bool append_to(json_t *object, const char *key, const char *text)
{
    if (json_object_get(object, key) == NULL)
        json_object_set_new(object, key, json_array());
    return json_array_append_new(json_object_get(object, key), json_string(text)) == 0;
}

/* An option is the policy's or the server's key of the same name, with underscores. */
static bool store_option(const struct option *option, json_t *policy, json_t *server)
{
    char key[sizeof "max_transfer_mb"];

    if (option->val == 'b')
        return append_to(policy, "bootstrap", optarg);
    if (option->val == 'i')
        return append_to(server, "pins", optarg);
    snprintf(key, sizeof key, "%s", option->name);
    for (char *hyphen; (hyphen = strchr(key, '-')) != NULL;)
        *hyphen = '_';
    return json_object_set_new(option->val == 'p' ? policy : server, key, json_string(optarg)) == 0;
}

static int read_options(int argc, char **argv, json_t *policy, json_t *server, bool *dnssec_ok)
{
    static const struct option options[] = {
        {"help", no_argument, NULL, 'h'},
        {"do", no_argument, NULL, 'd'},
        {"timeout", required_argument, NULL, 'p'},
        {"bootstrap", required_argument, NULL, 'b'},
        {"pin", required_argument, NULL, 'i'},
        {"ca-file", required_argument, NULL, 't'},
        {"public-key", required_argument, NULL, 't'},
        {"key-file", required_argument, NULL, 't'},
        {"discover", required_argument, NULL, 't'},
        {"name", required_argument, NULL, 't'},
        {"mtu", required_argument, NULL, 't'},
        {"count", required_argument, NULL, 't'},
        {"max-transfer-mb", required_argument, NULL, 't'},
        {0},
    };
    int index = 0;

    for (int result; (result = getopt_long(argc, argv, ":h", options, &index)) != -1;) {
        if (result == 'h') {
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        }
        if (result == '?' || result == ':')
            return wrong_option(result, argv);
        *dnssec_ok |= result == 'd';
        if (result != 'd' && !store_option(&options[index], policy, server))
            return wrong_usage("not UTF-8:", optarg);
    }
    if (argc - optind == 2 || argc - optind == 3)
        return GO_ON;
    fputs(usage, stderr);
    return EXIT_USAGE;
}

static int ask_under(const json_t *document, const struct writer *question)
{

    char *text = json_dumps(document, 0);
    struct policy_source source = {.path = "dnsweir query", .text = text, .is_client = true};
    struct policy *policy = text != NULL ? policy_load(&source, stderr) : NULL;
    int status = policy != NULL ? EXIT_FAILURE : EXIT_USAGE;
    struct message query;

    free(text);
    if (policy != NULL && message_parse(&query, question->wire, question->size))
        status = ask(policy, &query);
    policy_free(policy);
    return status;
}

int command_query(int argc, char **argv)
{
    json_t *server = json_object();
    json_t *document = json_pack("{s{so}}", "upstreams", "default", server);
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer question = {.wire = wire, .capacity = sizeof wire};
    bool dnssec_ok = false;
    struct name name;
    uint16_t type = 0;
    int status =
        document != NULL ? read_options(argc, argv, document, server, &dnssec_ok) : EXIT_FAILURE;

    if (status == GO_ON)
        status = read_question(argv + optind + 1, &name, &type);
    if (status == GO_ON) {
        message_write_query(&question, &name, type, dnssec_ok);
        json_object_set_new(server, "url", json_string(argv[optind]));
        status = ask_under(document, &question);
    }
    json_decref(document);
    return status;
}
