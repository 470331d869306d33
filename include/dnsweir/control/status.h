/* The state of the running proxy, as the JSON object that docs/monitoring.md describes. */
#pragma once

#include "dnsweir/daemon/service.h"

#include <jansson.h>

/* Returns the status, with the counters of `totals`, for json_decref; or NULL without memory. Only
 * for the main thread, since it waits for each worker. */
json_t *status_collect(const struct service *service, const struct stats_totals *totals);

/* Prints a status for people, as `dnsweir ctl status` shows it. */
void status_print(const json_t *status, FILE *out);

/* Prints a status in Prometheus's text format, with the latency histogram of `totals`. */
void status_print_metrics(const json_t *status, const struct stats_totals *totals, FILE *out);

/* Returns the string at `key`, which stays the object's, or "" if there is none. */
static inline const char *status_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "";
}

/* Returns the integer at `key`, or 0 if there is none. */
static inline json_int_t status_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}
