/* Writes the iptables rules for a plan. In each table, DNSWEIR_PREROUTING and DNSWEIR_OUTPUT pick
 * the queries, and DNSWEIR acts. */
#include "iptables_listing.h"

#include "dnsweir/dns/dns.h"

#include <string.h>

const char *const iptables_tables[] = {"filter", "nat", "mangle", "raw"};

const struct iptables_hook iptables_hooks[] = {
    {"filter", "INPUT"},      {"filter", "OUTPUT"},  {"nat", "PREROUTING"}, {"nat", "OUTPUT"},
    {"mangle", "PREROUTING"}, {"raw", "PREROUTING"}, {"raw", "OUTPUT"},
};

static const char *const protocols[] = {"udp", "tcp"};

#define HAS_MARK "-m mark --mark %#x/%#x"

static void pick_from_interfaces(FILE *out, const struct intercept_config *config)
{
    for (size_t i = 0; i < config->interface_count; i++) {
        for (size_t j = 0; j < 2; j++) {
            fprintf(out,
                    "-A DNSWEIR_PREROUTING -i %s%s -p %s --dport %d -m pkttype --pkt-type unicast "
                    "-j DNSWEIR\n",
                    config->interfaces[i].name, config->interfaces[i].is_prefix ? "+" : "",
                    protocols[j], DNS_PORT);
        }
    }
}

static void pick_local(FILE *out, const struct intercept_config *config)
{
    for (size_t i = 0; config->local && i < 2; i++)
        fprintf(out, "-A DNSWEIR_OUTPUT -p %s --dport %d -j DNSWEIR\n", protocols[i], DNS_PORT);
}

static void spare_exempt(FILE *out, const struct intercept_config *config, int family)
{
    char text[ADDRESS_TEXT_SIZE];

    fprintf(out, "-A DNSWEIR " HAS_MARK " -j RETURN\n", MARK_OWN, MARK_OWN);
    for (size_t i = 0; i < config->exempt_count; i++) {
        if (config->exempt[i].family == family)
            fprintf(out, "-A DNSWEIR -s %s -j RETURN\n", prefix_to_text(&config->exempt[i], text));
    }
}

static void spare_unclaimed(FILE *out, const struct intercept_config *config)
{
    if (config->bypass)
        fprintf(out, "-A DNSWEIR -m mark --mark 0/%#x -j RETURN\n", MARK_DIVERTED);
}

static void write_filter(FILE *out, const struct intercept_config *config)
{
    fprintf(out, ":DNSWEIR_INPUT - [0:0]\n");
    if (config->mode == INTERCEPT_NFQUEUE || config->local) {
        fprintf(out, ":DNSWEIR_OUTPUT - [0:0]\n-A DNSWEIR_OUTPUT " HAS_MARK " -j ACCEPT\n",
                MARK_DIVERTED, MARK_DIVERTED);
    }
    fprintf(out, "-A DNSWEIR_INPUT " HAS_MARK " -j ACCEPT\n", MARK_DIVERTED, MARK_DIVERTED);
    /* Other rules may have wiped the mark, as CONNMARK --restore-mark does. */
    if (config->mode != INTERCEPT_TPROXY) {
        fprintf(out,
                "-A DNSWEIR_INPUT -m conntrack --ctstate DNAT --ctorigdstport %d --ctreplsrcport "
                "%u -j ACCEPT\n",
                DNS_PORT, config->port);
    }
}

/* TPROXY cannot take the gateway's own queries, so those are redirected in every mode. */
static void write_nat(FILE *out, const struct intercept_config *config, int family)
{
    bool tproxy = config->mode == INTERCEPT_TPROXY;

    if (tproxy && !config->local)
        return;
    fprintf(out, ":DNSWEIR - [0:0]\n%s%s", tproxy ? "" : ":DNSWEIR_PREROUTING - [0:0]\n",
            config->local ? ":DNSWEIR_OUTPUT - [0:0]\n" : "");
    if (!tproxy)
        pick_from_interfaces(out, config);
    pick_local(out, config);
    spare_exempt(out, config, family);
    spare_unclaimed(out, config);
    if (config->mode == INTERCEPT_NFQUEUE)
        fprintf(out, "-A DNSWEIR -p udp -j RETURN\n");
    fprintf(out, "-A DNSWEIR -j MARK --or-mark %#x\n", MARK_DIVERTED);
    for (size_t i = config->mode == INTERCEPT_NFQUEUE; i < 2; i++)
        fprintf(out, "-A DNSWEIR -p %s -j REDIRECT --to-ports %u\n", protocols[i], config->port);
}

static void write_mangle(FILE *out, const struct intercept_config *config, int family)
{
    /* So that a later CONNMARK --restore-mark brings the proxy's claim back. */
    if (config->mode != INTERCEPT_TPROXY && config->bypass) {
        fprintf(out,
                ":DNSWEIR_PREROUTING - [0:0]\n-A DNSWEIR_PREROUTING -m mark --mark %#x/%#x -j "
                "CONNMARK --or-mark %#x\n",
                MARK_DIVERTED, MARK_OWN | MARK_DIVERTED, MARK_DIVERTED);
    }
    if (config->mode != INTERCEPT_TPROXY)
        return;
    fprintf(out, ":DNSWEIR - [0:0]\n:DNSWEIR_PREROUTING - [0:0]\n");
    pick_from_interfaces(out, config);
    spare_exempt(out, config, family);
    if (config->bypass) {
        fprintf(out, "-A DNSWEIR -p tcp ! --syn -m socket --transparent -j MARK --or-mark %#x\n",
                MARK_DIVERTED);
    }
    spare_unclaimed(out, config);
    for (size_t i = 0; i < 2; i++) {
        fprintf(out, "-A DNSWEIR -p %s -j TPROXY --on-port %u --tproxy-mark %#x/%#x\n",
                protocols[i], config->port, MARK_DIVERTED, MARK_DIVERTED);
    }
}

static void write_queue(FILE *out, const struct firewall_plan *plan, const char *match)
{
    unsigned first = plan->config->queue;

    fprintf(out, "-A DNSWEIR %s -j NFQUEUE", match);
    if (plan->queue_count == 1)
        fprintf(out, " --queue-num %u", first);
    else
        fprintf(out, " --queue-balance %u:%u", first, first + plan->queue_count - 1);
    fprintf(out, "%s\n", plan->config->bypass ? " --queue-bypass" : "");
}

/* Before conntrack: a queued packet costs no entry, and two from one socket cannot race for one. */
static void write_raw(FILE *out, const struct firewall_plan *plan, int family)
{
    const struct intercept_config *config = plan->config;
    bool nfqueue = config->mode == INTERCEPT_NFQUEUE;

    fprintf(out, ":DNSWEIR - [0:0]\n:DNSWEIR_PREROUTING - [0:0]\n%s",
            nfqueue || config->local ? ":DNSWEIR_OUTPUT - [0:0]\n" : "");
    if (nfqueue) {
        fprintf(out, "-A DNSWEIR_OUTPUT " HAS_MARK " -j CT --notrack\n", MARK_OWN | MARK_DIVERTED,
                MARK_OWN | MARK_DIVERTED);
    }
    pick_from_interfaces(out, config);
    pick_local(out, config);
    spare_exempt(out, config, family);
    if (nfqueue || config->bypass)
        write_queue(out, plan, "-p udp");
    if (config->bypass)
        write_queue(out, plan, "-p tcp --syn");
    if (!config->bypass || config->mode != INTERCEPT_TPROXY)
        fprintf(out, "-A DNSWEIR -j MARK --or-mark %#x\n", MARK_DIVERTED);
}

char *iptables_rules(const struct firewall_plan *plan, int family, const char *table)
{
    struct text text;
    FILE *out = text_begin(&text);

    if (strcmp(table, "filter") == 0)
        write_filter(out, plan->config);
    else if (strcmp(table, "nat") == 0)
        write_nat(out, plan->config, family);
    else if (strcmp(table, "mangle") == 0)
        write_mangle(out, plan->config, family);
    else
        write_raw(out, plan, family);
    return text_end(&text);
}

static void print_table(FILE *out, const char *tool, const char *table, const char *rules)
{
    for (const char *line = rules; *line != '\0'; line = next_line(line)) {
        if (*line == ':')
            fprintf(out, "%s -t %s -N %.*s\n", tool, table, (int)strcspn(line + 1, " "), line + 1);
        else
            fprintf(out, "%s -t %s %.*s\n", tool, table, line_length(line), line);
    }
    for (const struct iptables_hook *hook = iptables_hooks; hook < iptables_hooks + IPTABLES_HOOKS;
         hook++) {
        if (strcmp(hook->table, table) == 0 && listing_wants_hook(rules, hook))
            fprintf(out, "%s -t %s -I %s -j DNSWEIR_%s\n", tool, table, hook->chain, hook->chain);
    }
}

void iptables_print(const struct firewall_plan *plan, FILE *out)
{
    for (const int *family = firewall_families(); *family != AF_UNSPEC; family++) {
        struct own_rules own = own_rules_for(plan, *family);
        for (size_t i = 0; i < IPTABLES_TABLES; i++) {
            print_table(out, *family == AF_INET ? "iptables" : "ip6tables", iptables_tables[i],
                        own.tables[i]);
        }
        own_rules_free(&own);
    }
}
