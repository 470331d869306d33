/* Reads one entry of a group: a URL and its options. */
#include "protocols.h"
#include "server.h"

#include <string.h>

enum { IN_FLIGHT_MAX = 16384 };

static void check_address(struct loader *loader, const struct node *node,
                          const struct server_config *server, bool in_use)
{
    if (server->has_host) {
        if (server->is_discovered)
            report_value(loader, node, "discover looks for a server by its address",
                         "the IP address");
        else if (loader->policy->bootstrap.server_count == 0)
            report_value(
                loader, node, "host names are not looked up without \"bootstrap\"",
                "the IP address; or this, with the address of a resolver in \"bootstrap\"");
    } else if (address_is_wildcard(&server->address)) {
        report_value(loader, node, "a wildcard is no server", "the address of a resolver");
    } else if (in_use && server_is_own_listener(server, loader)) {
        report_value(loader, node, "this is the proxy's own listener, so queries would loop",
                     "the address of another resolver");
    }
}

struct server_config load_server(struct loader *loader, const struct node *entry, bool in_use)
{
    struct object options;
    struct url url = {.protocol = &protocols[PROTOCOL_TCP]};
    const struct node *node = url_entry_open(loader, entry, server_url_allowed, &options);
    const char *text = node != NULL ? node_text(node) : NULL;
    bool is_original = text != NULL && strcasecmp(text, "original") == 0;
    bool has_url = !is_original && read_url(loader, node, DNS_PORT, server_url_allowed, &url);
    struct server_config server = is_original ? server_config_original(url.protocol)
                                  : has_url   ? server_from_url(&url)
                                              : server_config_default(url.protocol);

    server.udp_fallback = is_original;
    read_number(loader, object_get(&options, "max_in_flight"), 1, IN_FLIGHT_MAX,
                &server.max_in_flight);
    load_server_options(loader, &options, &url, &server);
    object_close(&options);
    if (has_url)
        check_address(loader, node, &server, in_use);
    return server;
}
