/* Making, copying and comparing the settings of one upstream server. */
#include "dnsweir/policy/match/server_config.h"

#include <stdio.h>

struct server_config server_config_default(const struct protocol *protocol)
{
    return (struct server_config){.protocol = protocol,
                                  .is_encrypted = protocol->uses_tls,
                                  .max_in_flight = 1024,
                                  .max_connections = 8};
}

struct server_config server_config_original(const struct protocol *protocol)
{
    struct server_config server = server_config_default(protocol);

    server.is_original = true;
    snprintf(server.url, sizeof server.url, "original");
    return server;
}

struct server_config server_config_for(const struct server_config *entry,
                                       const union address *address)
{
    char text[ADDRESS_TEXT_SIZE];
    struct server_config server = *entry;

    server.address = *address;
    snprintf(server.url, sizeof server.url, "%s://%s", server.protocol->name,
             address_to_text(address, text));
    return server;
}

struct server_config server_config_copy(const struct server_config *config)
{
    tls_context_hold(config->tls);
    protocol_options_hold(config->options);
    return *config;
}

void server_config_release(struct server_config *config)
{
    tls_context_release(config->tls);
    protocol_options_release(config->options);
    config->tls = NULL;
    config->options = NULL;
}

bool server_configs_equal(const struct server_config *a, const struct server_config *b)
{
    return a->protocol == b->protocol && address_equal(&a->address, &b->address) &&
           a->is_original == b->is_original && a->udp_fallback == b->udp_fallback &&
           a->max_in_flight == b->max_in_flight && a->max_connections == b->max_connections &&
           a->idle_timeout_ms == b->idle_timeout_ms && name_equal(&a->host, &b->host) &&
           protocol_options_equal(a->options, b->options) && tls_clients_equal(a->tls, b->tls);
}

const struct protocol *server_config_fallback(const struct server_config *config)
{
    if (config->protocol->truncates)
        return &protocols[PROTOCOL_TCP];
    return config->udp_fallback ? &protocols[PROTOCOL_UDP] : NULL;
}
