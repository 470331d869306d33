/* The stage that chooses between a group of the policy and the server that the client asked. */
#include "route.h"

#include "dnsweir/log/log.h"
#include "stages.h"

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

void forward_to_group(struct forwarding *forwarding, struct request *request,
                      const struct message *query, const struct decision *decision)
{
    *forwarding = (struct forwarding){.route = route_to_group(request, decision->group),
                                      .is_sensitive = decision->sensitive};
    forwarding->plan = cache_plan_for(request, query, &forwarding->route, decision->is_insecure);
}

static void forward_untouched(struct forwarding *forwarding, struct request *request,
                              const struct message *query)
{
    *forwarding = (struct forwarding){.route = {.original = request_destination(request),
                                                .untouched = true,
                                                .protocol = request->protocol}};
    forwarding->plan = cache_plan_for(request, query, &forwarding->route, false);
    request_allow_client_buffer(request, query);
}

static bool asks_the_proxy(struct request *request)
{
    const struct startup_config *startup = request->resolver->policy->startup;
    const union address *server = request_destination(request);

    if (!request->may_be_intercepted)
        return true;
    return original_server(request) == NULL &&
           (address_port(server) == startup->intercept.port ||
            startup_config_listens_on(startup, server, request->protocol->socket_type));
}

/* No resolver can stand in for the server that these were meant for; a secondary starts a transfer
 * with a signed query for the SOA. Any client can add a signature, so it earns no other query the
 * way round its group. And a peer-to-peer name goes nowhere but to its rule's group. */
static bool is_for_one_server(struct request *request, const struct message *query,
                              const struct decision *decision)
{
    return !decision->sensitive &&
           (message_is_transaction(query) || (query->is_signed && query->type == DNS_TYPE_SOA)) &&
           original_server(request) != NULL;
}

enum stage_result choose_route(struct request *request, const struct message *query,
                               const struct decision *decision, struct forwarding *forwarding,
                               struct answer *answer)
{
    static const struct decision by_default = {.group = GROUP_DEFAULT};
    struct channel *channel = request->origin.channel;

    if (decision->action != ACTION_PASS) {
        if (is_for_one_server(request, query, decision))
            forward_untouched(forwarding, request, query);
        else
            forward_to_group(forwarding, request, query, decision);
    } else if (asks_the_proxy(request)) {
        forward_to_group(forwarding, request, query, &by_default);
    } else {
        stats_count(request->resolver->stats, COUNT_PASSED);
        if (channel->pass != NULL) {
            channel->pass(channel);
            return answer_nothing(answer);
        }
        forward_untouched(forwarding, request, query);
    }
    forwarding->plan.relay.skips_policy |=
        decision->action == ACTION_PASS && forwarding->plan.relay.is_opaque;
    if (message_is_transfer(query) && request->protocol->truncates)
        return answer_truncated(answer, request);
    return STAGE_NEXT;
}
