/* `dnsweir qrp`: makes and shows keys, and prints the DS record that announces servers. */
#include "commands.h"

#include "dnsweir/qrp/signal.h"

#include <getopt.h>
#include <sodium.h>
#include <stdlib.h>

static const char usage[] =
    "Usage: dnsweir qrp keygen FILE\n"
    "       dnsweir qrp public FILE\n"
    "       dnsweir qrp ds [--port PORT] [--ttl SECONDS] ZONE SERVER[=KEY]...\n\n"
    "  keygen  write a new secret key to FILE, and print its public key\n"
    "  public  print the public key of the secret key in FILE\n"
    "  ds      print the DS record that announces ZONE's QRP servers. Each SERVER is a name in\n"
    "          ZONE, in full or relative; all have a public KEY, or none. By default the port\n"
    "          is 53 and the TTL 86400\n";

enum { DIGEST_MAX = 8192 };

struct ds_options {
    uint32_t port;
    uint32_t ttl;
    bool are_given;
};

static int print_public_key(const char *path, bool is_new)
{
    struct qrp_key_pair pair;
    char text[QRP_KEY_TEXT_SIZE];
    const char *wrong = is_new ? qrp_key_file_create(&pair, path) : qrp_key_file_read(&pair, path);

    sodium_memzero(pair.secret_key, sizeof pair.secret_key);
    if (wrong != NULL) {
        fprintf(stderr, "dnsweir: %s: %s\n", path, wrong);
        return EXIT_FAILURE;
    }
    puts(sodium_bin2hex(text, sizeof text, pair.public_key, QRP_KEY_SIZE));
    return finish_output();
}

/* Returns NULL, or what is wrong. `text` loses its key. */
static const char *server_from_text(struct qrp_announcement *server, char *text,
                                    const struct name *zone)
{
    char zone_text[NAME_TEXT_SIZE];
    char full[2 * NAME_TEXT_SIZE];
    char *key = strchr(text, '=');

    server->has_key = key != NULL;
    if (key != NULL)
        *key++ = '\0';
    const char *wrong = name_from_text(&server->name, text);
    if (wrong == NULL && !name_within(&server->name, zone)) {
        if (text[strlen(text) - 1] == '.')
            return "the name is outside the zone";
        snprintf(full, sizeof full, "%s.%s", text, name_to_text(zone->wire, zone_text));
        wrong = name_from_text(&server->name, full);
    }
    if (wrong == NULL && key != NULL && qrp_public_key_from_text(server->key, key) != NULL)
        return "the key is not the 64 hexadecimal digits that keygen printed";
    return wrong;
}

static int print_ds(const struct ds_options *options, int count, char **words)
{
    uint8_t bytes[DIGEST_MAX];
    struct writer digest = {.wire = bytes, .capacity = sizeof bytes};
    bool has_keys = strchr(words[1], '=') != NULL;
    char text[NAME_TEXT_SIZE];
    struct name zone;

    if (name_from_text(&zone, words[0]) != NULL)
        return wrong_usage("the zone is no domain name:", words[0]);
    for (int i = 1; i < count; i++) {
        struct qrp_announcement server;
        const char *wrong = server_from_text(&server, words[i], &zone);
        if (wrong == NULL && server.has_key != has_keys)
            wrong = "either every server has a key, or none";
        if (wrong == NULL)
            qrp_signal_write(&digest, &zone, &server);
        if (wrong != NULL || digest.failed) {
            fprintf(stderr, "dnsweir: %s: %s\n", words[i],
                    wrong != NULL ? wrong : "too many servers");
            return EXIT_USAGE;
        }
    }
    printf("%s. %u IN DS %u %d %d ", zone.size > 1 ? name_to_text(zone.wire, text) : "",
           options->ttl, options->port, has_keys ? QRP_ALGORITHM_NACL : 0, QRP_DIGEST_TYPE);
    for (size_t i = 0; i < digest.size; i++)
        printf("%02X", bytes[i]);
    putchar('\n');
    return finish_output();
}

static int read_options(struct ds_options *ds, int argc, char **argv)
{
    static const struct option options[] = {{"port", required_argument, NULL, 'p'},
                                            {"ttl", required_argument, NULL, 't'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};

    for (int result; (result = getopt_long(argc, argv, ":h", options, NULL)) != -1;) {
        if (result == 'h') {
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        }
        if (result != 'p' && result != 't')
            return wrong_option(result, argv);
        if (result == 'p' && !number_from_argument(optarg, 1, UINT16_MAX, &ds->port))
            return wrong_usage("a port is from 1 to 65535, not", optarg);
        if (result == 't' && !number_from_argument(optarg, 0, INT32_MAX, &ds->ttl))
            return wrong_usage("a TTL is from 0 to 2147483647 seconds, not", optarg);
        ds->are_given = true;
    }
    return GO_ON;
}

int command_qrp(int argc, char **argv)
{
    struct ds_options options = {.port = DNS_PORT, .ttl = 86400};
    int status = read_options(&options, argc, argv);

    if (status != GO_ON)
        return status;
    const char *verb = optind < argc ? argv[optind] : "";
    int count = argc - optind - 1;
    char **words = argv + optind + 1;
    if (strcmp(verb, "ds") == 0 && count >= 2)
        return print_ds(&options, count, words);
    if ((strcmp(verb, "keygen") == 0 || strcmp(verb, "public") == 0) && count == 1 &&
        !options.are_given)
        return print_public_key(words[0], strcmp(verb, "keygen") == 0);
    fputs(usage, stderr);
    return EXIT_USAGE;
}
