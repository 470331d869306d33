/* Makes and frees the restart-only settings, and tells a reload which of them differ. */
#include "dnsweir/policy/match/startup_config.h"

#include "dnsweir/util/list.h"

#include <stdlib.h>
#include <string.h>

void startup_config_clear_listeners(struct startup_config *config)
{
    for (size_t i = 0; i < config->listen_count; i++)
        protocol_options_release(config->listen[i].options);
    free(config->listen);
    config->listen = NULL;
    config->listen_count = 0;
}

static void destroy(struct counted *counted)
{
    struct startup_config *config = CONTAINER_OF(counted, struct startup_config, counted);

    startup_config_clear_listeners(config);
    free(config->intercept.interfaces);
    free(config->intercept.exempt);
    free(config->user.name);
    free(config);
}

struct startup_config *startup_config_new(void)
{
    struct startup_config *config = calloc(1, sizeof *config);

    if (config != NULL)
        counted_init(&config->counted, destroy);
    return config;
}

bool startup_config_listens_on(const struct startup_config *config, const union address *address,
                               int socket_type)
{
    for (size_t i = 0; i < config->listen_count; i++) {
        const struct listen_config *entry = &config->listen[i];
        if (entry->protocol->socket_type == socket_type &&
            entry->address.any.sa_family == address->any.sa_family &&
            address_port(&entry->address) == address_port(address) &&
            (address_is_wildcard(&entry->address) || address_same_host(&entry->address, address)))
            return true;
    }
    return false;
}

static bool listeners_equal(const struct startup_config *a, const struct startup_config *b)
{
    for (size_t i = 0; i < a->listen_count && i < b->listen_count; i++) {
        const struct listen_config *x = &a->listen[i];
        const struct listen_config *y = &b->listen[i];
        if (!address_equal(&x->address, &y->address) || x->protocol != y->protocol ||
            !protocol_options_equal(x->options, y->options))
            return false;
    }
    return a->listen_count == b->listen_count;
}

static bool intercepts_equal(const struct intercept_config *a, const struct intercept_config *b)
{
    bool equal = a->mode == b->mode && a->port == b->port && a->queue == b->queue &&
                 a->local == b->local && a->bypass == b->bypass && a->backend == b->backend &&
                 a->interface_count == b->interface_count && a->exempt_count == b->exempt_count;

    for (size_t i = 0; equal && i < a->interface_count; i++)
        equal = a->interfaces[i].is_prefix == b->interfaces[i].is_prefix &&
                strcmp(a->interfaces[i].name, b->interfaces[i].name) == 0;
    for (size_t i = 0; equal && i < a->exempt_count; i++)
        equal = a->exempt[i].family == b->exempt[i].family &&
                a->exempt[i].bits == b->exempt[i].bits &&
                memcmp(a->exempt[i].bytes, b->exempt[i].bytes, sizeof a->exempt[i].bytes) == 0;
    return equal;
}

struct setting_list startup_configs_compare(const struct startup_config *a,
                                            const struct startup_config *b)
{
    struct setting_list differing = {0};
    const struct {
        const char *key;
        bool is_same;
    } settings[] = {
        {"listen", listeners_equal(a, b)},
        {"intercept", intercepts_equal(&a->intercept, &b->intercept)},
        {"workers", a->workers == b->workers},
        {"user", (a->user.name == NULL) == (b->user.name == NULL) && a->user.uid == b->user.uid},
        {"tcp.max_connections", a->max_connections == b->max_connections},
        {"tcp.max_connections_per_client",
         a->max_connections_per_client == b->max_connections_per_client},
        {"log.format", a->log_format == b->log_format},
        {"sandbox", a->sandbox == b->sandbox},
        {"control", strcmp(a->control.sun_path, b->control.sun_path) == 0},
        {"metrics", a->metrics.any.sa_family == 0 ? b->metrics.any.sa_family == 0
                                                  : address_equal(&a->metrics, &b->metrics)},
    };

    _Static_assert(sizeof settings / sizeof *settings <=
                       sizeof differing.keys / sizeof *differing.keys,
                   "a setting_list has room for every key");
    for (size_t i = 0; i < sizeof settings / sizeof *settings; i++) {
        if (!settings[i].is_same)
            differing.keys[differing.count++] = settings[i].key;
    }
    return differing;
}
