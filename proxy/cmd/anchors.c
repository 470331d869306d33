/* `dnsweir anchors`: shows a file of trust anchors, or fetches, verifies and stores IANA's. */
#include "commands.h"
#include "download.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/dnssec/anchor_file.h"

#include <errno.h>
#include <getopt.h>
#include <limits.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define DEFAULT_URL "https://data.iana.org/root-anchors/root-anchors.xml"

static const char usage[] =
    "Usage: dnsweir anchors show FILE [--signature P7S] [--ca PEM] [--at TIME]\n"
    "       dnsweir anchors fetch FILE [-c POLICY] [--url URL] [--tls-ca PEM] [--ca PEM] [--at "
    "TIME]\n\n"
    "  show   print the anchors in FILE as DS records. It may be IANA's XML, a certificate,\n"
    "         a signing request, or DS and DNSKEY records\n"
    "  fetch  download IANA's XML and its signature, verify them, and store the XML as FILE\n\n"
    "      --signature P7S  verify this detached signature over FILE\n"
    "      --ca PEM         trust these CAs instead of ICANN's; also verifies a certificate\n"
    "      --at TIME        judge validity then, as in 2026-01-31T12:00:00Z, and not now\n"
    "      --url URL        " DEFAULT_URL " by default;\n"
    "                       the signature's has .p7s in place of .xml\n"
    "      --tls-ca PEM     trust these CAs for HTTPS instead of the system's\n"
    "  -c, --config POLICY  look the host up through its default upstreams, not resolv.conf's\n"
    "  -h, --help           show this text\n";

struct anchor_options {
    const char *signature;
    const char *ca;
    const char *url;
    const char *tls_ca;
    const char *policy_path;
    int64_t at;
};

static bool complain(const char *label, const char *wrong)
{
    if (wrong != NULL)
        fprintf(stderr, "dnsweir: %s: %s\n", label, wrong);
    return wrong == NULL;
}

/* `label` is what messages call the file. */
static bool read_verified(struct anchor_file *file, const char *path, const char *label,
                          const struct anchor_options *options)
{
    if (options->signature != NULL &&
        !complain(label,
                  verify_anchor_signature(path, options->signature, options->ca, options->at)))
        return false;
    if (!anchor_file_read(file, path)) {
        if (file->line == 0)
            return complain(label, file->mistake);
        fprintf(stderr, "dnsweir: %s:%u: %s\n", label, file->line, file->mistake);
        return false;
    }
    if (options->signature != NULL)
        fputs("origin verified: signed by dnssec@iana.org\n", stderr);
    else if (options->ca == NULL)
        fputs("origin not verified\n", stderr);
    else if (complain(label, file->form == FORM_CERTIFICATE
                                 ? verify_anchor_certificate(path, options->ca, options->at)
                                 : "--ca verifies only a certificate, or a --signature"))
        fputs("origin verified: the certificate chains to the CA\n", stderr);
    else
        return false;
    return true;
}

static int print_anchors(const struct anchor_set *set)
{
    char zone[NAME_TEXT_SIZE];

    for (const struct anchor *anchor = set->anchors; anchor < set->anchors + set->count; anchor++) {
        for (const struct ds *ds = anchor->ds; ds < anchor->ds + anchor->count; ds++) {
            printf("%s. IN DS %u %u %u ",
                   anchor->zone.size > 1 ? name_to_text(anchor->zone.wire, zone) : "",
                   load16(ds->data), ds->data[DS_ALGORITHM], ds->data[DS_DIGEST_TYPE]);
            for (size_t i = KEY_HEADER_SIZE; i < ds->size; i++)
                printf("%02X", ds->data[i]);
            putchar('\n');
        }
    }
    return finish_output();
}

static bool fetch_into(struct anchor_file *file, const char *folder, const char *path,
                       struct anchor_options options, const struct policy *policy)
{
    char xml[PATH_MAX];
    char signature[PATH_MAX];
    char url[PATH_MAX];
    size_t stem = strlen(options.url);

    if (strcmp(options.url + stem - strlen(".xml"), ".xml") == 0)
        stem -= strlen(".xml");
    snprintf(url, sizeof url, "%.*s.p7s", (int)stem, options.url);
    snprintf(xml, sizeof xml, "%s/xml", folder);
    snprintf(signature, sizeof signature, "%s/p7s", folder);
    options.signature = signature;
    char *addresses = download_addresses(options.url, policy);
    bool is_stored =
        download(options.url, xml, options.tls_ca, addresses) &&
        download(url, signature, options.tls_ca, addresses) &&
        read_verified(file, xml, options.url, &options) &&
        complain(options.url, file->form == FORM_XML ? NULL : "it is not IANA's XML") &&
        complain(path, why_not_replace(path, file)) && complain(path, anchor_file_copy(xml, path));
    free(addresses);
    unlink(xml);
    unlink(signature);
    return is_stored;
}

static bool fetch_under(struct anchor_file *file, const char *path,
                        const struct anchor_options *options, const struct policy *policy)
{
    char folder[] = P_tmpdir "/dnsweir-XXXXXX";

    if (mkdtemp(folder) == NULL)
        return complain(folder, strerror(errno));
    bool is_stored = fetch_into(file, folder, path, *options, policy);
    rmdir(folder);
    if (is_stored)
        fprintf(stderr, "stored as %s; list it in dnssec.trust_anchors, and reload\n", path);
    return is_stored;
}

static bool fetch(struct anchor_file *file, const char *path, const struct anchor_options *options)
{
    if (options->policy_path == NULL)
        return fetch_under(file, path, options, NULL);
    struct policy_source source = policy_source_for(options->policy_path);
    source.is_client = true;
    struct policy *policy = policy_load(&source, stderr);
    bool is_stored = policy != NULL && fetch_under(file, path, options, policy);
    policy_free(policy);
    return is_stored;
}

static bool is_web_url(const char *text)
{
    return strncasecmp(text, "http://", strlen("http://")) == 0 ||
           strncasecmp(text, "https://", strlen("https://")) == 0;
}

static int read_options(struct anchor_options *chosen, int argc, char **argv)
{
    static const struct option options[] = {{"signature", required_argument, NULL, 's'},
                                            {"ca", required_argument, NULL, 'C'},
                                            {"config", required_argument, NULL, 'c'},
                                            {"at", required_argument, NULL, 'a'},
                                            {"url", required_argument, NULL, 'u'},
                                            {"tls-ca", required_argument, NULL, 't'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};

    for (int result; (result = getopt_long(argc, argv, ":c:h", options, NULL)) != -1;) {
        switch (result) {
        case 'h':
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        case 's':
            chosen->signature = optarg;
            break;
        case 'c':
            chosen->policy_path = optarg;
            break;
        case 'C':
            chosen->ca = optarg;
            break;
        case 't':
            chosen->tls_ca = optarg;
            break;
        case 'u':
            if (!is_web_url(optarg))
                return wrong_usage("a URL starts with https:// or http://, unlike", optarg);
            chosen->url = optarg;
            break;
        case 'a':
            if (!time_from_text(optarg, &chosen->at))
                return wrong_usage("a time is written as 2026-01-31T12:00:00Z, not", optarg);
            break;
        default:
            return wrong_option(result, argv);
        }
    }
    return GO_ON;
}

int command_anchors(int argc, char **argv)
{
    struct anchor_options options = {.at = time(NULL)};
    int status = read_options(&options, argc, argv);

    if (status != GO_ON)
        return status;
    const char *verb = argc - optind == 2 ? argv[optind] : "";
    bool shows = strcmp(verb, "show") == 0 && options.url == NULL && options.tls_ca == NULL &&
                 options.policy_path == NULL;
    if (!shows && (strcmp(verb, "fetch") != 0 || options.signature != NULL)) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    const char *path = argv[optind + 1];
    struct anchor_set set = {0};
    struct anchor_set untimely = {0};
    struct anchor_file file = {
        .set = &set, .untimely = &untimely, .at = options.at, .notes = stderr};
    if (options.url == NULL)
        options.url = DEFAULT_URL;
    bool is_done =
        shows ? read_verified(&file, path, path, &options) : fetch(&file, path, &options);
    status = is_done ? print_anchors(&set) : EXIT_FAILURE;
    anchor_set_free(&set);
    anchor_set_free(&untimely);
    return status;
}
