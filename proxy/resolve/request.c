/* What a request notes of its query, and what it can tell about its client. */
#include "request.h"

static uint16_t size_limit(const struct policy *policy, const struct protocol *protocol,
                           const struct edns *edns)
{
    if (!protocol->truncates)
        return DNS_MESSAGE_MAX;
    if (edns->udp_size < DNS_UDP_CLASSIC)
        return DNS_UDP_CLASSIC;
    return edns->udp_size < policy->edns.max_udp_size ? edns->udp_size : policy->edns.max_udp_size;
}

void request_init(struct request *request, struct resolver *resolver, const struct origin *origin,
                  const struct message *query, request_resume *resume)
{
    const struct protocol *protocol = origin->channel->protocol;

    *request = (struct request){
        .resolver = resolver,
        .resume = resume,
        .origin = *origin,
        .protocol = protocol,
        .may_be_intercepted = origin->channel->find_server != NULL,
        .received_at = loop_now(resolver->loop),
        .question = {.wire = query->wire + DNS_HEADER_SIZE,
                     .size = (uint16_t)query->question_size,
                     .type = query->type,
                     .class = query->class,
                     .flags = query->flags,
                     .dnssec_ok = query->edns.dnssec_ok},
        .reply = {.id = query->id,
                  .size_limit = size_limit(resolver->policy, protocol, &query->edns),
                  .has_edns = query->edns.present,
                  .is_padded = protocol->pads && query->edns.is_padded,
                  .log = resolver->policy->log.queries},
    };
}

void request_follow_decision(struct request *request, const struct decision *decision)
{
    request->reply.log = decision->log;
    request->reply.do_is_cleared = decision->do_bit == DO_BIT_CLEAR;
    request->question.dnssec_ok &= !request->reply.do_is_cleared;
}

void request_allow_client_buffer(struct request *request, const struct message *query)
{
    if (request->protocol->truncates && query->edns.udp_size > request->reply.size_limit)
        request->reply.size_limit = (uint16_t)earlier(query->edns.udp_size, DNS_UDP_MAX);
}

const union address *request_destination(struct request *request)
{
    if (!request->may_be_intercepted)
        return &request->origin.local_address;
    if (request->destination.any.sa_family == AF_UNSPEC) {
        assert(request_is_open(request));
        request->destination = request->origin.channel->find_server(&request->origin);
    }
    return &request->destination;
}

const union address *original_server(struct request *request)
{
    if (!request->may_be_intercepted ||
        interfaces_receive_for(request->resolver->interfaces, request_destination(request)))
        return NULL;
    return request_destination(request);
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
        .type = request->question.type,
        .dnssec_ok = request->question.dnssec_ok,
        .client = &request->origin.client,
        .protocol = request->protocol,
        .server = policy->matches_server ? request_destination(request) : NULL,
        .interface = policy->matches_interface ? request_interface(request) : NULL,
    };
}
