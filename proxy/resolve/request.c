#include "request.h"

const union address *request_destination(struct request *request)
{
    const struct origin *origin = &request->origin;

    if (origin->channel->find_server == NULL)
        return &origin->local_address;
    if (request->server.any.sa_family == AF_UNSPEC)
        request->server = origin->channel->find_server(origin);
    return &request->server;
}

const char *request_interface(const struct request *request)
{
    return interfaces_find(request->resolver->interfaces, request->origin.interface)->name;
}

struct policy_query request_for_policy(struct request *request, const struct name *name)
{
    const struct policy *policy = request->resolver->policy;

    return (struct policy_query){
        .name = name,
        .type = request->type,
        .dnssec_ok = request->dnssec_ok,
        .client = &request->origin.client,
        .transport = request->origin.channel->transport,
        .server = policy->matches_server ? request_destination(request) : NULL,
        .interface = policy->matches_interface ? request_interface(request) : NULL,
    };
}
