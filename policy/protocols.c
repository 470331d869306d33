/* The loader's columns of the protocol table, and the loaders of plain UDP and TCP. */
#include "protocols.h"

enum { CONNECTIONS_MAX = 64 };

_Static_assert(PROTOCOL_COUNT == 4, "name the new scheme in the two messages below");
const char server_url_allowed[] =
    "tcp://ADDR[:PORT], udp://ADDR[:PORT], tls://ADDR[:PORT], qrp://ADDR[:PORT], "
    "ADDR[:PORT] or original, with an IPv6 address in brackets";
const char listener_url_allowed[] =
    "ADDR:PORT, udp://ADDR:PORT, tcp://ADDR:PORT, tls://ADDR[:PORT] "
    "or qrp://ADDR:PORT, with an IPv6 address in brackets";

#define AS_LOADERS(ID, name, ...) {load_##name##_server, load_##name##_listener},
static const struct {
    server_loader *server;
    listener_loader *listener;
} loaders[PROTOCOL_COUNT] = {PROTOCOLS(AS_LOADERS)};

void load_server_options(struct loader *loader, struct object *options, const struct url *url,
                         struct server_config *server)
{
    loaders[server->protocol->id].server(loader, options, url, server);
}

void load_listener_options(struct loader *loader, struct object *options, const struct node *entry,
                           struct listen_config *listener)
{
    loaders[listener->protocol->id].listener(loader, options, entry, listener);
}

void read_pool_options(struct loader *loader, struct object *options, const char *why_no_fallback,
                       struct server_config *server)
{
    const struct node *fallback = object_get(options, "udp_fallback");

    read_bool(loader, fallback, &server->udp_fallback);
    if (server->udp_fallback && why_no_fallback != NULL)
        report_value(loader, fallback, why_no_fallback, "false");
    read_number(loader, object_get(options, "max_connections"), 1, CONNECTIONS_MAX,
                &server->max_connections);
    read_duration(loader, object_get(options, "idle_timeout"), KEEPALIVE_MAX_MS,
                  &server->idle_timeout_ms);
}

void load_tcp_server(struct loader *loader, struct object *options, const struct url *url,
                     struct server_config *server)
{
    (void)url;
    read_pool_options(loader, options, NULL, server);
}

/* Its pool is for the answers that UDP truncates. */
void load_udp_server(struct loader *loader, struct object *options, const struct url *url,
                     struct server_config *server)
{
    (void)url;
    read_pool_options(loader, options, "a udp:// server is asked over UDP already", server);
}

/* It has no options. */
void load_tcp_listener(struct loader *loader, struct object *options, const struct node *entry,
                       struct listen_config *listener)
{
    (void)loader;
    (void)options;
    (void)entry;
    (void)listener;
}

void load_udp_listener(struct loader *loader, struct object *options, const struct node *entry,
                       struct listen_config *listener)
{
    load_tcp_listener(loader, options, entry, listener);
}
