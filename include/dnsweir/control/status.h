/* The state of the running proxy, as the JSON object that docs/monitoring.md describes. */
#pragma once

#include "dnsweir/daemon/service.h"

#include <jansson.h>

/* For the main thread. NULL without memory. */
json_t *status_collect(const struct service *service, const struct stats_totals *totals);

/* The same for people, and in Prometheus's text format. */
void status_print(const json_t *status, FILE *out);
void status_print_metrics(const json_t *status, const struct stats_totals *totals, FILE *out);

static inline const char *status_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text != NULL ? text : "";
}

static inline json_int_t status_number(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}
