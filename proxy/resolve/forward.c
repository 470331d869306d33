/* Where a forwarded query goes. */
#include "lookup.h"

#include "dnsweir/log/log.h"

static bool forward(struct request *request, const struct message *query, const struct route *route)
{
    if (message_is_transfer(query) && request->origin.channel->transport == CLIENT_UDP) {
        reply_truncated(request);
        return false;
    }
    return lookup_start(request, query, route);
}

/* The server that an intercepted query was on its way to, unless that is this host. */
static const union address *original_server(struct request *request)
{
    if ((request->origin.channel->find_server == NULL && !request->was_intercepted) ||
        interfaces_receive_for(request->resolver->interfaces, request_destination(request)))
        return NULL;
    return request_destination(request);
}

static bool forward_as_it_came(struct request *request, const struct message *query)
{
    struct route route = {.original = request_destination(request),
                          .untouched = true,
                          .transport = request->origin.channel->transport};

    request->opaque = true;
    if (route.transport == CLIENT_UDP && query->edns.udp_size > request->size_limit)
        request->size_limit = (uint16_t)earlier(query->edns.udp_size, DNS_UDP_MAX);
    return forward(request, query, &route);
}

struct route route_to_group(struct request *request, size_t group)
{
    const struct group_config *config = &request->resolver->policy->groups[group];
    struct route route = {.group = group};

    if (config->has_original) {
        route.original = original_server(request);
        if (route.original == NULL && config->server_count == 1)
            LOG(LEVEL_WARNING, "no_original_server", LOG_TEXT("group", config->name),
                LOG_TEXT("remedy", "add a server for queries that ask the gateway itself"));
    }
    return route;
}

bool forward_to_group(struct request *request, const struct message *query,
                      const struct decision *decision)
{
    /* These are for one particular server, which no resolver can stand in for. But a
     * peer-to-peer name goes nowhere but to its rule's group. */
    if (!decision->sensitive && (request->opaque || message_is_transfer(query)) &&
        original_server(request) != NULL)
        return forward_as_it_came(request, query);
    struct route route = route_to_group(request, decision->group);
    request->is_exempt = decision->is_insecure;
    request->is_sensitive = decision->sensitive;
    return forward(request, query, &route);
}

bool forward_for_target(struct request *request, const struct name *target,
                        const struct decision *decision)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message query;

    message_write_query(&out, target, request->type, request->dnssec_ok);
    store16(wire + HEADER_FLAGS, DNS_FLAG_RD | (request->flags & DNS_FLAG_CD));
    request->opaque = false;
    return message_parse(&query, wire, out.size) && forward_to_group(request, &query, decision);
}

static bool asks_the_proxy(struct request *request)
{
    const struct policy *policy = request->resolver->policy;
    const union address *server = request_destination(request);

    if (request->origin.channel->find_server == NULL)
        return true;
    return original_server(request) == NULL &&
           (address_port(server) == policy->intercept.port ||
            policy_listens_on(policy, server, request->origin.channel->transport));
}

bool forward_untouched(struct request *request, const struct message *query)
{
    struct channel *channel = request->origin.channel;

    if (asks_the_proxy(request))
        return forward_to_group(request, query, &(struct decision){.group = GROUP_DEFAULT});
    stats_count(request->resolver->stats, COUNT_PASSED);
    if (channel->pass == NULL)
        return forward_as_it_came(request, query);
    channel->pass(channel);
    return false;
}
