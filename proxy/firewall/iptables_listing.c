/* Finds our chains, rules and jumps in the output of iptables-save. */
#include "iptables_listing.h"

#include <stdlib.h>

enum { CHAIN_NAME_SIZE = 48 };

const char *listing_table(const char *saved, const char *table)
{
    const char *line = saved;

    while (*line != '\0' && !(*line == '*' && starts_with(line + 1, table)))
        line = next_line(line);
    return next_line(line);
}

bool listing_is_unreadable(const char *saved, const char *table)
{
    char complaint[CHAIN_NAME_SIZE];

    snprintf(complaint, sizeof complaint, "# Table `%s' is incompatible", table);
    return strstr(saved, complaint) != NULL;
}

bool listing_declares(const char *rules, const char *prefix, const char *name, int name_length)
{
    char declaration[CHAIN_NAME_SIZE];

    snprintf(declaration, sizeof declaration, ":%s%.*s ", prefix, name_length, name);
    return strstr(rules, declaration) != NULL;
}

bool listing_wants_hook(const char *rules, const struct iptables_hook *hook)
{
    return listing_declares(rules, "DNSWEIR_", hook->chain, (int)strlen(hook->chain));
}

bool listing_is_jump(const char *line, const struct iptables_hook *hook)
{
    char start[CHAIN_NAME_SIZE];
    char end[CHAIN_NAME_SIZE];

    snprintf(start, sizeof start, "-A %s ", hook->chain);
    int end_length = snprintf(end, sizeof end, " -j DNSWEIR_%s", hook->chain);
    return starts_with(line, start) && line_length(line) > end_length &&
           starts_with(line + line_length(line) - end_length, end);
}

struct own_rules own_rules_in(const char *saved)
{
    struct own_rules own;

    for (size_t i = 0; i < IPTABLES_TABLES; i++) {
        struct text text;
        FILE *out = text_begin(&text);
        for (const char *line = listing_table(saved, iptables_tables[i]); in_table(line);
             line = next_line(line)) {
            if (starts_with(line, ":DNSWEIR") || starts_with(line, "-A DNSWEIR"))
                fprintf(out, "%.*s\n", line_length(line), line);
        }
        own.tables[i] = text_end(&text);
    }
    return own;
}

struct own_rules own_rules_for(const struct firewall_plan *plan, int family)
{
    struct own_rules own;

    for (size_t i = 0; i < IPTABLES_TABLES; i++)
        own.tables[i] = iptables_rules(plan, family, iptables_tables[i]);
    return own;
}

void own_rules_free(struct own_rules *own)
{
    for (size_t i = 0; i < IPTABLES_TABLES; i++)
        free(own->tables[i]);
}
