/* Writes and installs our own nftables table, which one transaction replaces. */
#include "parts.h"

#include "dnsweir/dns/dns.h"

#include <stdlib.h>

/* Adding it first makes the deletion succeed whether or not it exists. */
#define DELETE_TABLE "table inet dnsweir\ndelete table inet dnsweir\n"

#define SET_DIVERTED "meta mark set meta mark | %#x"

/* Queues come before conntrack. Marks are set after other tables' mangling, and just before NAT. */
enum { PRIORITY_QUEUE = -300, PRIORITY_DIVERT = -140, PRIORITY_NAT = -101 };

enum hook { PREROUTING, OUTPUT };

static const char *const hook_names[] = {[PREROUTING] = "prerouting", [OUTPUT] = "output"};

/* Opens a base chain, whose further rules see only the queries to intercept. */
static void begin_chain(FILE *out, const struct intercept_config *config, const char *job,
                        enum hook hook, int priority, const char *protocols)
{
    char text[ADDRESS_TEXT_SIZE];

    fprintf(out, "    chain %s_%s {\n        type filter hook %s priority %d; policy accept;\n",
            job, hook_names[hook], hook_names[hook], priority);
    for (size_t i = 0; hook == PREROUTING && i < config->interface_count; i++) {
        fprintf(out, "        iifname \"%s%s\" meta pkttype host", config->interfaces[i].name,
                config->interfaces[i].is_prefix ? "*" : "");
        fprintf(out, " meta l4proto %s th dport %d jump %s_lan\n", protocols, DNS_PORT, job);
    }
    if (hook == OUTPUT)
        fprintf(out, "        meta l4proto %s th dport %d jump %s_local\n", protocols, DNS_PORT,
                job);
    fprintf(out, "    }\n    chain %s_%s {\n", job, hook == OUTPUT ? "local" : "lan");
    fprintf(out, "        meta mark & %#x != 0 return\n", MARK_OWN);
    for (size_t i = 0; i < config->exempt_count; i++) {
        fprintf(out, "        %s saddr %s return\n",
                config->exempt[i].family == AF_INET ? "ip" : "ip6",
                prefix_to_text(&config->exempt[i], text));
    }
}

static void write_queue(FILE *out, const struct firewall_plan *plan, const char *match)
{
    fprintf(out, "        %squeue num %u", match, plan->config->queue);
    if (plan->queue_count > 1)
        fprintf(out, "-%u", plan->config->queue + plan->queue_count - 1);
    fprintf(out, "%s\n", plan->config->bypass ? " bypass" : "");
}

/* `tproxy` matches only while the proxy's socket is there, which is all that `bypass` needs. */
static void write_diversion(FILE *out, const struct firewall_plan *plan, enum hook hook)
{
    const struct intercept_config *config = plan->config;

    if (config->mode == INTERCEPT_TPROXY && hook == PREROUTING) {
        fprintf(out, "        meta l4proto { tcp, udp } tproxy to :%u " SET_DIVERTED " accept\n%s",
                config->port, MARK_DIVERTED, config->bypass ? "" : "        drop\n");
    } else if (!config->bypass) {
        fprintf(out, "        " SET_DIVERTED "\n", MARK_DIVERTED);
    } else {
        fprintf(out, "        ct status dnat " SET_DIVERTED " accept\n", MARK_DIVERTED);
        if (hook == OUTPUT)
            write_queue(out, plan, "ct state new ");
        else
            fprintf(out,
                    "        ct state new meta l4proto { tcp, udp } tproxy to :%u " SET_DIVERTED
                    "\n",
                    config->port, MARK_DIVERTED);
    }
}

static void write_hook(FILE *out, const struct firewall_plan *plan, enum hook hook)
{
    const struct intercept_config *config = plan->config;
    const char *protocols = config->mode == INTERCEPT_NFQUEUE ? "tcp" : "{ tcp, udp }";

    if (config->mode == INTERCEPT_NFQUEUE) {
        begin_chain(out, config, "queue", hook, PRIORITY_QUEUE, "udp");
        write_queue(out, plan, "");
        fprintf(out, "    }\n");
    }
    begin_chain(out, config, "divert", hook, PRIORITY_DIVERT, protocols);
    write_diversion(out, plan, hook);
    fprintf(out, "    }\n");
    if (config->mode == INTERCEPT_TPROXY && hook == PREROUTING)
        return;
    fprintf(out, "    chain nat_%s {\n        type nat hook %s priority %d; policy accept;\n",
            hook_names[hook], hook_names[hook], PRIORITY_NAT);
    fprintf(out,
            "        meta mark & %#x != 0 meta l4proto %s th dport %d redirect to :%u\n    }\n",
            MARK_DIVERTED, protocols, DNS_PORT, config->port);
}

void nftables_print(const struct firewall_plan *plan, FILE *out)
{
    fprintf(out, DELETE_TABLE "table inet dnsweir {\n");
    write_hook(out, plan, PREROUTING);
    if (plan->config->local)
        write_hook(out, plan, OUTPUT);
    if (plan->config->mode == INTERCEPT_NFQUEUE) {
        fprintf(
            out,
            "    chain replies {\n        type filter hook output priority %d; policy accept;\n",
            PRIORITY_QUEUE);
        fprintf(out, "        meta mark & %#x == %#x notrack\n    }\n", MARK_OWN | MARK_DIVERTED,
                MARK_OWN | MARK_DIVERTED);
    }
    fprintf(out, "}\n");
}

static bool run(const char *script, FILE *errors)
{
    return tool_run((const char *[]){"nft", "-f", "-", NULL}, script, errors);
}

static bool lacks_queue(void)
{
    const char *check[] = {"nft", "--check", "-f", "-", NULL};

    return tool_run(check, "table inet dnsweir { chain test { accept; }; }", NULL) &&
           !tool_run(check, "table inet dnsweir { chain test { queue; }; }", NULL);
}

bool nftables_apply(const struct firewall_plan *plan, FILE *errors)
{
    const struct intercept_config *config = plan->config;
    struct text text;

    if ((config->mode == INTERCEPT_NFQUEUE || (config->bypass && config->local)) && lacks_queue()) {
        fprintf(errors,
                "  this kernel's nftables lacks `queue`, which %s needs; load the module "
                "nft_queue%s\n",
                config->mode == INTERCEPT_NFQUEUE ? "the mode nfqueue" : "bypass with local",
                config->backend == BACKEND_AUTO ? "" : ", or use the backend iptables");
        return false;
    }
    nftables_print(plan, text_begin(&text));
    char *script = text_end(&text);
    bool succeeded = run(script, errors);
    free(script);
    return succeeded;
}

bool nftables_remove(FILE *errors)
{
    const char *list[] = {"nft", "list", "table", "inet", "dnsweir", NULL};
    return !tool_run(list, NULL, NULL) || run(DELETE_TABLE, errors);
}
