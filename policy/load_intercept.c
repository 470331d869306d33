/* Reads the section `intercept`: whose queries are taken, and how. */
#include "sections.h"

enum { DEFAULT_PORT = 5300, DEFAULT_QUEUE = 53 };

static uint16_t read_number16(struct loader *loader, const struct node *node, uint32_t min,
                              uint32_t max, uint32_t value)
{
    read_number(loader, node, min, max, &value);
    return (uint16_t)value;
}

static bool takes_listeners_port(const struct policy *policy)
{
    for (size_t i = 0;
         policy->startup->intercept.mode != INTERCEPT_OFF && i < policy->startup->listen_count;
         i++) {
        if (!policy->startup->listen[i].protocol->is_intercepted &&
            address_port(&policy->startup->listen[i].address) == policy->startup->intercept.port)
            return true;
    }
    return false;
}

void load_intercept(struct loader *loader, const struct node *node)
{
    enum { BLOCK, BYPASS };
    static const char *const on_failure[] = {[BLOCK] = "block", [BYPASS] = "bypass", NULL};
    struct intercept_config *config = &loader->policy->startup->intercept;
    struct object object = object_open(loader, node);

    if (object.node == NULL)
        return;
    config->mode =
        read_word(loader, object_get(&object, "mode"), intercept_mode_words, INTERCEPT_REDIRECT);
    const struct node *interfaces = object_get(&object, "interfaces");
    config->port = read_number16(loader, object_get(&object, "port"), 1, UINT16_MAX, DEFAULT_PORT);
    config->queue = read_number16(loader, object_get(&object, "queue"), 0,
                                  UINT16_MAX + 1 - WORKERS_MAX, DEFAULT_QUEUE);
    const struct node *exempt = object_get(&object, "exempt");
    if (items_count(exempt) > 0)
        config->exempt_count = read_prefixes(loader, exempt, &config->exempt);
    read_bool(loader, object_get(&object, "local"), &config->local);
    config->bypass =
        read_word(loader, object_get(&object, "on_failure"), on_failure, BLOCK) == BYPASS;
    config->backend =
        read_word(loader, object_get(&object, "backend"), backend_words, BACKEND_AUTO);

    if (items_count(interfaces) > 0)
        config->interface_count = read_interfaces(loader, interfaces, &config->interfaces);
    else if (!config->local && config->mode != INTERCEPT_OFF)
        report(loader, node,
               "nothing to intercept; name the LAN in \"interfaces\", as in [\"br-lan\"], or set "
               "\"local\"");
    if (takes_listeners_port(loader->policy))
        report(loader, node,
               "a qrp:// or tls:// listener has the port %u; allowed: another \"port\"",
               config->port);
    object_close(&object);
}
