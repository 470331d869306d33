/* Prints the status as a summary and tables, for people. */
#include "dnsweir/control/status.h"

#include <string.h>

enum { CELL_SIZE = 32, RULES_SHOWN_MAX = 20 };

static double percent(json_int_t part, json_int_t whole)
{
    return whole > 0 ? 100.0 * (double)part / (double)whole : 0;
}

static const char *scaled(const json_t *value, double divisor, const char *unit,
                          char text[CELL_SIZE])
{
    if (!json_is_integer(value))
        return "-";
    snprintf(text, CELL_SIZE, "%.1f %s", (double)json_integer_value(value) / divisor, unit);
    return text;
}

static int width_of(const json_t *rows, const char *key, const char *heading)
{
    size_t width = strlen(heading);

    for (size_t i = 0; i < json_array_size(rows); i++) {
        size_t size = strlen(status_text(json_array_get(rows, i), key));
        width = size > width ? size : width;
    }
    return (int)width;
}

static void print_summary(const json_t *status, FILE *out)
{
    const json_t *counters = json_object_get(status, "counters");
    json_int_t uptime = status_number(status, "uptime");
    json_int_t hits = status_number(counters, "cache_hits");
    char cells[2][CELL_SIZE];

    fprintf(out, "dnsweir %s, up %lld d %lld:%02lld:%02lld, workers: %lld, interception: %s\n",
            status_text(status, "version"), uptime / 86400, uptime / 3600 % 24, uptime / 60 % 60,
            uptime % 60, status_number(status, "workers"), status_text(status, "intercept"));
    if (json_is_true(json_object_get(status, "last_reload_failed")))
        fputs("The last reload FAILED, so an older policy is in force.\n", out);
    fprintf(out, "\nqueries  %lld, of which %lld blocked and %lld SERVFAIL\n",
            status_number(counters, "queries"), status_number(counters, "blocked"),
            status_number(counters, "servfail"));
    fprintf(out, "latency  median %s, 99th percentile %s\n",
            scaled(json_object_get(counters, "latency_p50_us"), 1e3, "ms", cells[0]),
            scaled(json_object_get(counters, "latency_p99_us"), 1e3, "ms", cells[1]));
    fprintf(out, "cache    %lld hits (%.0f %%), %lld queries spared by NSEC, %lld entries in %s\n",
            hits, percent(hits, hits + status_number(counters, "cache_misses")),
            status_number(counters, "synthesised"), status_number(counters, "cache_entries"),
            scaled(json_object_get(counters, "cache_bytes"), 1 << 20, "MiB", cells[0]));
    if (json_array_size(json_object_get(status, "anchors")) == 0)
        fputs("dnssec   not validated\n", out);
    else
        fprintf(out, "dnssec   %lld secure, %lld insecure, %lld bogus\n",
                status_number(counters, "dnssec_secure"),
                status_number(counters, "dnssec_insecure"),
                status_number(counters, "dnssec_bogus"));
}

static void print_upstreams(const json_t *servers, FILE *out)
{
    int group_width = width_of(servers, "group", "GROUP");
    int url_width = width_of(servers, "upstream", "UPSTREAM");
    char cells[2][CELL_SIZE];

    fprintf(out, "\n%-*s  %-*s  ROUND TRIP  CONNECTIONS  KEEPALIVE  STATE\n", group_width, "GROUP",
            url_width, "UPSTREAM");
    for (size_t i = 0; i < json_array_size(servers); i++) {
        const json_t *server = json_array_get(servers, i);
        const char *reason = status_text(server, "reason");
        fprintf(out, "%-*s  %-*s  %10s  %11lld  %9s  %s%s%s\n", group_width,
                status_text(server, "group"), url_width, status_text(server, "upstream"),
                scaled(json_object_get(server, "round_trip_us"), 1e3, "ms", cells[0]),
                status_number(server, "connections"),
                scaled(json_object_get(server, "keepalive_ms"), 1e3, "s", cells[1]),
                status_text(server, "state"), *reason != '\0' ? ": " : "", reason);
    }
}

/* Of a long list, only those that were hit. */
static void print_rules(const json_t *rules, FILE *out)
{
    int width = width_of(rules, "rule", "RULE");
    size_t left_out = 0;

    if (json_array_size(rules) > 0)
        fprintf(out, "\n%-*s  ACTION    HITS\n", width, "RULE");
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        if (json_array_size(rules) > RULES_SHOWN_MAX && status_number(rule, "hits") == 0)
            left_out++;
        else
            fprintf(out, "%-*s  %-8s  %lld\n", width, status_text(rule, "rule"),
                    status_text(rule, "action"), status_number(rule, "hits"));
    }
    if (left_out > 0)
        fprintf(out, "and %zu rules without a hit\n", left_out);
}

static void print_do_bit_clients(const json_t *clients, FILE *out)
{
    static const char heading[] = "DO WITH A SMALL BUFFER";
    int width = width_of(clients, "client", heading);

    if (json_array_size(clients) > 0)
        fprintf(out, "\n%-*s  QUERIES\n", width, heading);
    for (size_t i = 0; i < json_array_size(clients); i++)
        fprintf(out, "%-*s  %lld\n", width, status_text(json_array_get(clients, i), "client"),
                status_number(json_array_get(clients, i), "queries"));
}

static void print_anchors(const json_t *keys, FILE *out)
{
    int width = width_of(keys, "zone", "ANCHOR");

    if (json_array_size(keys) > 0)
        fprintf(out, "\n%-*s  KEY TAG  STATE\n", width, "ANCHOR");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        fprintf(out, "%-*s  %7lld  %s\n", width, status_text(key, "zone"),
                status_number(key, "key_tag"), status_text(key, "state"));
    }
}

void status_print(const json_t *status, FILE *out)
{
    print_summary(status, out);
    print_upstreams(json_object_get(status, "upstreams"), out);
    print_rules(json_object_get(status, "rules"), out);
    print_do_bit_clients(json_object_get(status, "do_bit_clients"), out);
    print_anchors(json_object_get(status, "anchors"), out);
}
