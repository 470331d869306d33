/* Downloads by curl, so that the proxy itself carries no HTTP client. */
#include "download.h"

#include "host_lookup.h"

#include "dnsweir/dnssec/anchor_file.h"
#include "dnsweir/util/tool.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { WORDS_MAX = 32 };

static bool needs_lookup(const char *host)
{
    struct in_addr address;

    return *host != '[' && inet_pton(AF_INET, host, &address) != 1 &&
           strcasecmp(host, "localhost") != 0;
}

/* As curl's --resolve takes them. */
static char *addresses_to_text(const char *host, unsigned long port,
                               const struct host_addresses *found)
{
    struct text text;
    FILE *list = text_begin(&text);

    fprintf(list, "%s:%lu:", host, port);
    for (size_t i = 0; i < found->count; i++) {
        char address[ADDRESS_TEXT_SIZE];
        address_host_to_text(&found->addresses[i], address);
        fprintf(list, strchr(address, ':') == NULL ? "%s%s" : "%s[%s]", i > 0 ? "," : "", address);
    }
    return text_end(&text);
}

char *download_addresses(const char *url, const struct policy *policy)
{
    const char *start = strstr(url, "://") + strlen("://");
    const char *user_end = memrchr(start, '@', strcspn(start, "/?#"));
    unsigned long port = strncasecmp(url, "https", strlen("https")) == 0 ? 443 : 80;
    char host[NAME_TEXT_SIZE];
    struct name name;

    if (user_end != NULL)
        start = user_end + 1;
    int length = (int)strcspn(start, ":/?#");
    snprintf(host, sizeof host, "%.*s", length, start);
    if (!needs_lookup(host) || name_from_text(&name, host) != NULL)
        return NULL;
    if (start[length] == ':')
        port = strtoul(start + length + 1, NULL, 10);
    struct host_addresses found = look_up_unchecked(&name, policy);
    return found.count > 0 ? addresses_to_text(host, port, &found) : NULL;
}

bool download(const char *url, const char *path, const char *tls_ca, const char *addresses)
{
    const char *words[WORDS_MAX] = {
        "curl",       "--disable",      "--silent", "--show-error", "--fail",      "--globoff",
        "--location", "--max-redirs",   "3",        "--proto",      "=http,https", "--max-time",
        "60",         "--max-filesize", "1M",       "--output",     path,          "--url",
        url};
    const char **end = words;
    struct rlimit usual;

    while (*end != NULL)
        end++;
    if (addresses != NULL) {
        *end++ = "--resolve";
        *end++ = addresses;
    }
    if (tls_ca != NULL) {
        *end++ = "--cacert";
        *end = tls_ca;
    }
    /* An older curl's limit holds only where the server states a length. */
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){ANCHOR_FILE_SIZE_MAX, usual.rlim_max});
    struct text complaint;
    bool is_done = tool_run(words, NULL, text_begin(&complaint));
    setrlimit(RLIMIT_FSIZE, &usual);
    char *text = text_end(&complaint);
    if (!is_done)
        fprintf(stderr, "dnsweir: cannot download %s (at most 1 MiB, in 60 s)\n%s", url, text);
    free(text);
    return is_done;
}
