/* Reads the keys that hold only numbers and words: `timeout`, `hedge`, `workers`, `tcp`, `do_bit`
 * and `edns`. */
#include "sections.h"

#include <string.h>

enum { TIMEOUT_MAX_MS = 300 * 1000, DAY_MS = 86400 * 1000, TCP_CONNECTIONS_MAX = 1000000 };

void load_timeout(struct loader *loader, const struct node *node)
{
    loader->policy->timeout_ms = 4000;
    read_duration(loader, node, TIMEOUT_MAX_MS, &loader->policy->timeout_ms);
}

void load_hedge(struct loader *loader, const struct node *node)
{
    struct object object = object_open(loader, node);

    loader->policy->hedge_percent = 10;
    read_number(loader, object_get(&object, "percent"), 0, 100, &loader->policy->hedge_percent);
    object_close(&object);
}

void load_workers(struct loader *loader, const struct node *node)
{
    _Static_assert(WORKERS_MAX == 64, "the message below states the limit");

    loader->policy->startup->workers = 1;
    if (node == NULL || node_to_number(node, 1, WORKERS_MAX, &loader->policy->startup->workers))
        return;
    if (node_text(node) != NULL && strcasecmp(node_text(node), "auto") == 0)
        loader->policy->startup->workers = 0;
    else
        report_value(loader, node, NULL, "a whole number from 1 to 64, or \"auto\"");
}

void load_tcp(struct loader *loader, const struct node *node)
{
    struct tcp_config *tcp = &loader->policy->tcp;
    struct object object = object_open(loader, node);

    tcp->idle_timeout_ms = 30000;
    read_duration(loader, object_get(&object, "idle_timeout"), KEEPALIVE_MAX_MS,
                  &tcp->idle_timeout_ms);
    read_number(loader, object_get(&object, "max_connections"), 1, TCP_CONNECTIONS_MAX,
                &loader->policy->startup->max_connections);
    read_number(loader, object_get(&object, "max_connections_per_client"), 1, TCP_CONNECTIONS_MAX,
                &loader->policy->startup->max_connections_per_client);
    read_number(loader, object_get(&object, "max_queries"), 0, UINT32_MAX, &tcp->max_queries);
    read_duration_or_zero(loader, object_get(&object, "max_duration"), DAY_MS,
                          &tcp->max_duration_ms);
    object_close(&object);
}

static uint16_t read_udp_size(struct loader *loader, const struct node *node, uint32_t size)
{
    read_number(loader, node, DNS_UDP_CLASSIC, DNS_UDP_MAX, &size);
    return (uint16_t)size;
}

void read_do_bit(struct loader *loader, const struct node *node, struct do_bit_config *do_bit)
{
    bool is_word = node != NULL && node->type == JSON_STRING;
    struct object object = object_open(loader, is_word ? NULL : node);

    do_bit->min_bufsize =
        read_udp_size(loader, object_get(&object, "min_bufsize"), do_bit->min_bufsize);
    do_bit->action = read_word(loader, is_word ? node : object_get(&object, "action"), do_bit_words,
                               do_bit->action);
    object_close(&object);
}

void load_do_bit(struct loader *loader, const struct node *node)
{
    loader->policy->do_bit = (struct do_bit_config){DNS_DO_MIN_BUFSIZE, DO_BIT_CLEAR};
    read_do_bit(loader, node, &loader->policy->do_bit);
}

void load_edns(struct loader *loader, const struct node *node)
{
    enum { REMOVE, PASS };
    static const char *const modes[] = {[REMOVE] = "remove", [PASS] = "pass", NULL};
    struct edns_config *edns = &loader->policy->edns;
    struct object object = object_open(loader, node);

    edns->max_udp_size = read_udp_size(loader, object_get(&object, "max_udp_size"), DNS_UDP_SAFE);
    edns->passed.client_id =
        read_word(loader, object_get(&object, "client_id"), modes, REMOVE) == PASS;
    edns->passed.client_subnet =
        read_word(loader, object_get(&object, "client_subnet"), modes, REMOVE) == PASS;
    object_close(&object);
}
