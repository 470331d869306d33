/* Adds and removes the policy routing that delivers TPROXY's packets to this host. */
#include "parts.h"

#include "dnsweir/dns/dns.h"

#include <stdlib.h>
#include <string.h>

/* The priority is ahead of those that VPNs give their catch-all rules. */
#define PRIORITY "53"
#define TABLE "5353"
#define MARK "0x20000000/0x20000000"

_Static_assert(MARK_DIVERTED == 0x20000000, "MARK spells it out");

enum { WORDS_MAX = 13 };

struct command {
    const char *words[WORDS_MAX];
};

static const char *option_for(int family)
{
    return family == AF_INET ? "-4" : "-6";
}

static struct command route(int family, const char *verb)
{
    return (struct command){
        {"ip", option_for(family), "route", verb, "local", "default", "dev", "lo", "table", TABLE}};
}

/* Without `dport`, a reverse-path check that uses the mark would end in our table too. */
static struct command rule(int family, const char *verb)
{
    return (struct command){{"ip", option_for(family), "rule", verb, "pref", PRIORITY, "fwmark",
                             MARK, "dport", "53", "table", TABLE}};
}

static bool run(struct command command, FILE *errors)
{
    return tool_run(command.words, NULL, errors);
}

static void print(struct command command, const char *line_start, FILE *out)
{
    for (const char **word = command.words; *word != NULL; word++)
        fprintf(out, "%s%s", word == command.words ? line_start : " ", *word);
    fputc('\n', out);
}

void routing_print(const char *line_start, FILE *out)
{
    for (const int *family = firewall_families(); *family != AF_UNSPEC; family++) {
        print(route(*family, "replace"), line_start, out);
        print(rule(*family, "add"), line_start, out);
    }
}

static bool has_rule(int family)
{
    const char *words[] = {"ip", option_for(family), "rule", "list", NULL};
    char *rules = tool_output(words, NULL, NULL);
    bool found = rules != NULL && strstr(rules, "fwmark " MARK) != NULL;

    free(rules);
    return found;
}

bool routing_is_present(void)
{
    return has_rule(AF_INET);
}

static bool is_set(const char *path)
{
    FILE *file = fopen(path, "re");
    bool is_on = file != NULL && fgetc(file) == '1';

    if (file != NULL)
        fclose(file);
    return is_on;
}

static bool intercepts_a_bridge(const struct intercept_config *config)
{
    char *text = tool_output(
        (const char *[]){"ip", "-json", "link", "show", "type", "bridge", NULL}, NULL, NULL);
    json_t *bridges = text != NULL ? json_loads(text, 0, NULL) : NULL;
    bool found = false;

    for (size_t i = 0; i < json_array_size(bridges); i++) {
        const char *name = json_string_value(json_object_get(json_array_get(bridges, i), "ifname"));
        found |= name != NULL &&
                 interface_patterns_match(config->interfaces, config->interface_count, name);
    }
    json_decref(bridges);
    free(text);
    return found;
}

/* A bridge that runs the rules itself forgets the socket that TPROXY chose. */
static bool loses_the_socket(const struct intercept_config *config)
{
    return config->port != DNS_PORT &&
           (is_set("/proc/sys/net/bridge/bridge-nf-call-iptables") ||
            is_set("/proc/sys/net/bridge/bridge-nf-call-ip6tables")) &&
           intercepts_a_bridge(config);
}

bool routing_add(const struct intercept_config *config, FILE *errors)
{
    if (loses_the_socket(config)) {
        fputs("  TPROXY does not work on a bridge under br_netfilter; set intercept.port to 53, or "
              "net.bridge.bridge-nf-call-iptables and -ip6tables to 0\n",
              errors);
        return false;
    }
    for (const int *family = firewall_families(); *family != AF_UNSPEC; family++) {
        if (*family == AF_INET6 && is_set("/proc/sys/net/ipv6/conf/lo/disable_ipv6"))
            fputs(
                "dnsweir: with net.ipv6.conf.lo.disable_ipv6 set, queries over IPv6 get no answer; "
                "apply again if you clear it\n",
                stderr);
        else if (!run(route(*family, "replace"), errors) ||
                 (!has_rule(*family) && !run(rule(*family, "add"), errors)))
            return false;
    }
    return true;
}

void routing_remove(void)
{
    for (const int *family = firewall_families(); *family != AF_UNSPEC; family++) {
        run(rule(*family, "del"), NULL);
        run(route(*family, "del"), NULL);
    }
}
