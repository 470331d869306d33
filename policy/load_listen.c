/* Reads `listen` and `allow`: where clients reach the proxy, and which are served. */
#include "protocols.h"
#include "sections.h"

#include <stdlib.h>

enum { LISTENERS_MAX = 256 };

/* False if an earlier one has the same socket. */
static bool append(struct startup_config *startup, struct listen_config listener)
{
    bool is_new = true;

    for (size_t i = 0; i < startup->listen_count; i++) {
        const struct listen_config *earlier = &startup->listen[i];
        is_new &= !address_equal(&earlier->address, &listener.address) ||
                  earlier->protocol->socket_type != listener.protocol->socket_type;
    }
    startup->listen[startup->listen_count++] = listener;
    return is_new;
}

static void add_listener(struct loader *loader, const struct node *node, const struct url *url,
                         struct object *options)
{
    struct startup_config *startup = loader->policy->startup;
    struct listen_config listener = {.address = url->address,
                                     .protocol = url->has_scheme ? url->protocol
                                                                 : &protocols[PROTOCOL_UDP]};

    load_listener_options(loader, options, node, &listener);
    if (url->has_host)
        report_value(loader, node, "host names cannot be listened on", listener_url_allowed);

    bool is_new = append(startup, listener);
    /* Truncated replies send clients to TCP, unless the operator asked for udp:// alone. */
    if (!url->has_scheme || listener.also_serves_udp)
        is_new &= append(startup, (struct listen_config){.address = url->address,
                                                         .protocol = &protocols[PROTOCOL_TCP]});
    if (!is_new)
        report_value(loader, node, "it is listed twice", "each address and transport once");
}

/* Replaces the listeners. */
static void read_listeners(struct loader *loader, const struct node *list)
{
    struct policy *policy = loader->policy;
    size_t count = read_count(loader, list);

    if (count > LISTENERS_MAX)
        report(loader, list, "%zu listeners; allowed: at most %d", count, LISTENERS_MAX);
    if (count == 0 || count > LISTENERS_MAX)
        return;
    startup_config_clear_listeners(policy->startup);
    free_certificates(policy);
    policy->startup->listen = allocated(loader, calloc(2 * count, sizeof *policy->startup->listen));
    if (policy->startup->listen == NULL)
        return;
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        struct object options;
        struct url url;
        const struct node *node = url_entry_open(loader, item, listener_url_allowed, &options);
        /* Which options there are depends on the scheme. */
        if (node != NULL && !read_url(loader, node, 0, listener_url_allowed, &url))
            continue;
        if (node != NULL)
            add_listener(loader, node, &url, &options);
        object_close(&options);
    }
}

void load_listen(struct loader *loader, const struct node *list)
{
    static const char *const loopback[] = {"127.0.0.1:5300", "[::1]:5300"};
    const struct policy_source *source = loader->source;

    read_listeners(loader, list);
    if (source->listen_count > 0)
        read_option(loader, "--listen", source->listen, source->listen_count, read_listeners);
    else if (list == NULL && !source->is_client)
        read_option(loader, "listen", loopback, sizeof loopback / sizeof *loopback, read_listeners);
}

static void read_allow(struct loader *loader, const struct node *list)
{
    loader->policy->allow_count = read_prefixes(loader, list, &loader->policy->allow);
}

void load_allow(struct loader *loader, const struct node *list)
{
    /* Not 100.64.0.0/10: on a gateway, that range holds the provider's other customers. */
    static const char *const local[] = {
        "127.0.0.0/8", "192.168.0.0/16", "10.0.0.0/8", "172.16.0.0/12", "169.254.0.0/16",
        "::1",         "fe80::/10",      "fc00::/7",
    };

    loader->policy->allows_intercepted = list == NULL;
    if (list != NULL)
        read_allow(loader, list);
    else
        read_option(loader, "allow", local, sizeof local / sizeof *local, read_allow);
}
