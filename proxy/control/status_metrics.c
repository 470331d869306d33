/* Prints the status as Prometheus's metrics. Every label's values come from the policy, so no
 * client can make a new series. */
#include "dnsweir/control/status.h"

#include <inttypes.h>
#include <string.h>

/* The histogram's bounds are powers of two, from 64 µs to 8 s. */
enum { SHIFT_FIRST = 6, SHIFT_LAST = 23 };

/* One that ends in _total is a counter, and any other a gauge. */
struct metric {
    const char *name;
    const char *help;
    const char *key;
    double divisor; /* 0: the value as it is */
};

static void print_heading(const struct metric *metric, FILE *out)
{
    fprintf(out, "# HELP dnsweir_%s %s.\n# TYPE dnsweir_%s %s\n", metric->name, metric->help,
            metric->name, strstr(metric->name, "_total") != NULL ? "counter" : "gauge");
}

static void print_label(const char *key, const json_t *value, char before, FILE *out)
{
    fprintf(out, "%c%s=\"", before, key);
    if (json_is_integer(value))
        fprintf(out, "%lld", json_integer_value(value));
    for (const char *at = json_string_value(value); at != NULL && *at != '\0'; at++)
        fprintf(out, *at == '"' || *at == '\\' ? "\\%c" : "%c", *at);
    fputc('"', out);
}

/* `labels` are keys of `object`, and end with NULL. A value that is null has no sample. */
static void print_sample(const struct metric *metric, const json_t *object, const json_t *value,
                         const char *const *labels, FILE *out)
{
    if (value == NULL || json_is_null(value))
        return;
    fprintf(out, "dnsweir_%s", metric->name);
    for (size_t i = 0; labels[i] != NULL; i++)
        print_label(labels[i], json_object_get(object, labels[i]), i == 0 ? '{' : ',', out);
    fputs(labels[0] != NULL ? "} " : " ", out);
    if (metric->divisor != 0)
        fprintf(out, "%.6f\n", json_number_value(value) / metric->divisor);
    else
        fprintf(out, "%lld\n", json_is_true(value) ? 1 : json_integer_value(value));
}

static void print_single(const struct metric *metric, const json_t *object, FILE *out)
{
    print_heading(metric, out);
    print_sample(metric, object, json_object_get(object, metric->key), (const char *[]){NULL}, out);
}

static void print_each(const struct metric *metric, const json_t *rows, const char *const *labels,
                       FILE *out)
{
    print_heading(metric, out);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        print_sample(metric, row, json_object_get(row, metric->key), labels, out);
    }
}

static void print_counters(const json_t *counters, FILE *out)
{
    static const struct metric others[] = {
        {"log_dropped_total", "Log lines lost", "log_dropped", 0},
        {"cache_evictions_total", "Entries that had to make room", "cache_evictions", 0},
        {"cache_bytes", "Memory that the cache holds", "cache_bytes", 0},
        {"cache_entries", "Answers and proofs in the cache", "cache_entries", 0},
    };
    char name[64];

    for (const struct counter_name *counter = counter_names; counter < counter_names + COUNTERS;
         counter++) {
        snprintf(name, sizeof name, "%s_total", counter->key);
        print_single(&(struct metric){name, counter->help, counter->key, 0}, counters, out);
    }
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        print_single(&others[i], counters, out);
}

static void print_latency(const struct stats_totals *totals, FILE *out)
{
    static const char name[] = "dnsweir_query_duration_seconds";
    uint64_t all = stats_answers_within(totals, NEVER);

    fprintf(out, "# HELP %s Time from query to reply.\n# TYPE %s histogram\n", name, name);
    for (uint64_t bound = 1 << SHIFT_FIRST; bound <= 1 << SHIFT_LAST; bound *= 2)
        fprintf(out, "%s_bucket{le=\"%.6f\"} %" PRIu64 "\n", name, (double)bound / SECOND,
                stats_answers_within(totals, bound));
    fprintf(out, "%s_bucket{le=\"+Inf\"} %" PRIu64 "\n%s_sum %.6f\n%s_count %" PRIu64 "\n", name,
            all, name, (double)totals->latency_sum / SECOND, name, all);
}

static void print_servers(const json_t *servers, FILE *out)
{
    static const char *const labels[] = {"group", "position", "upstream", NULL};
    static const struct metric up = {"server_up", "0 while the server is down", NULL, 0};
    static const struct metric metrics[] = {
        {"server_round_trip_seconds", "Mean time to an answer", "round_trip_us", 1e6},
        {"server_connections", "Open connections", "connections", 0},
        {"server_in_flight", "Queries that wait for the server", "in_flight", 0},
        {"server_keepalive_seconds", "The idle timeout that it states", "keepalive_ms", 1e3},
        {"server_answers_total", "Responses from the server", "answers", 0},
        {"server_outages_total", "Times that a worker found it down", "outages", 0},
    };

    print_heading(&up, out);
    for (size_t i = 0; i < json_array_size(servers); i++) {
        const json_t *server = json_array_get(servers, i);
        print_sample(&up, server, json_boolean(strcmp(status_text(server, "state"), "down") != 0),
                     labels, out);
    }
    for (size_t i = 0; i < sizeof metrics / sizeof *metrics; i++)
        print_each(&metrics[i], servers, labels, out);
}

/* Keys may share a tag, so they are counted by zone. */
static void print_anchors(const json_t *keys, FILE *out)
{
    static const struct metric metric = {"anchor_trusted_keys", "Keys that anchor the zone", NULL,
                                         0};
    json_int_t trusted = 0;

    print_heading(&metric, out);
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *key = json_array_get(keys, i);
        trusted += json_is_true(json_object_get(key, "trusted"));
        if (strcmp(status_text(key, "zone"), status_text(json_array_get(keys, i + 1), "zone")) == 0)
            continue;
        json_t *count = json_integer(trusted);
        print_sample(&metric, key, count, (const char *[]){"zone", NULL}, out);
        json_decref(count);
        trusted = 0;
    }
}

void status_print_metrics(const json_t *status, const struct stats_totals *totals, FILE *out)
{
    static const struct metric build = {"build_info", "Always 1, with the version", NULL, 0};
    static const struct metric hits = {"rule_hits_total", "Queries that the rule decided", "hits",
                                       0};
    static const struct metric own[] = {
        {"uptime_seconds", "Time since the start", "uptime", 0},
        {"last_reload_failed", "1 while an older policy is in force", "last_reload_failed", 0},
        {"reloads_failed_total", "Reloads that failed", "reloads_failed", 0},
        {"client_connections", "Open TCP and TLS connections of clients", "client_connections", 0},
    };

    print_heading(&build, out);
    print_sample(&build, status, json_true(), (const char *[]){"version", NULL}, out);
    for (size_t i = 0; i < sizeof own / sizeof *own; i++)
        print_single(&own[i], status, out);
    print_counters(json_object_get(status, "counters"), out);
    print_latency(totals, out);
    print_servers(json_object_get(status, "upstreams"), out);
    print_each(&hits, json_object_get(status, "rules"), (const char *[]){"rule", NULL}, out);
    print_anchors(json_object_get(status, "anchors"), out);
}
