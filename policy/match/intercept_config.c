/* The words of the `intercept` section, and the matching of its interfaces. */
#include "dnsweir/policy/match/intercept_config.h"

#include <string.h>

const char *const intercept_mode_words[] = {[INTERCEPT_OFF] = "off",
                                            [INTERCEPT_REDIRECT] = "redirect",
                                            [INTERCEPT_TPROXY] = "tproxy",
                                            [INTERCEPT_NFQUEUE] = "nfqueue",
                                            NULL};

const char *const backend_words[] = {[BACKEND_AUTO] = "auto",
                                     [BACKEND_IPTABLES] = "iptables",
                                     [BACKEND_NFTABLES] = "nftables",
                                     NULL};

const char *intercept_mode_to_text(enum intercept_mode mode)
{
    return intercept_mode_words[mode];
}

const char *backend_to_text(enum firewall_backend backend)
{
    return backend_words[backend];
}

bool interface_patterns_match(const struct interface_pattern *patterns, size_t count,
                              const char *name)
{
    for (size_t i = 0; i < count; i++) {
        size_t length = patterns[i].is_prefix ? strlen(patterns[i].name) : IF_NAMESIZE;
        if (strncmp(patterns[i].name, name, length) == 0)
            return true;
    }
    return false;
}
