/* Subqueries enter the path after the policy: they take its last two stages of the way in. */
#include "subquery.h"

#include "stages.h"

#include <stdlib.h>

enum stage_result subquery_start(struct request *request, const struct subquery *subquery,
                                 struct answer *answer)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct forwarding forwarding;
    struct message query;

    assert((subquery->decision == NULL) != (subquery->route == NULL));
    message_write_query(&out, subquery->name, subquery->type, request->question.dnssec_ok);
    store16(wire + HEADER_FLAGS, DNS_FLAG_RD | (request->question.flags & DNS_FLAG_CD));
    message_parse(&query, wire, out.size);

    if (subquery->decision != NULL)
        forward_to_group(&forwarding, request, &query, subquery->decision);
    else
        forwarding = (struct forwarding){
            .route = *subquery->route,
            .plan = {.scope = scope_for(request->resolver, subquery->route, true),
                     .relay.is_validated = true},
            .is_own = true};

    enum stage_result result = answer_from_cache(request, &query, &forwarding, answer);
    return result == STAGE_NEXT ? ask_upstream(request, &query, &forwarding, answer) : result;
}

/* The request's context is a list that holds the waiter, unless that has stopped waiting. */
static void resume_upstreams(struct request *request, struct answer *answer)
{
    struct list *link = list_pop(request->context);

    free(request->context);
    request_finish(request);
    if (link == NULL)
        return;
    struct waiter *waiter = CONTAINER_OF(link, struct waiter, link);
    if (answer->kind == ANSWER_RELAYED)
        waiter->handlers->response(waiter, answer->response, true);
    else
        waiter->handlers->failed(waiter, answer->is_bogus ? UPSTREAM_BOGUS : UPSTREAM_UNREACHABLE);
}

bool subquery_for_upstreams(void *context, const struct route *route, const struct name *name,
                            uint16_t type, struct waiter *waiter)
{
    struct resolver *resolver = context;
    union address self = address_from_bytes(AF_INET6, &in6addr_loopback, 0, 0);
    struct list *waiters = malloc(sizeof *waiters);
    struct request request = {
        .resolver = resolver,
        .resume = resume_upstreams,
        .context = waiters,
        .origin = {.client = self, .local_address = self, .interface = INTERFACE_LOOPBACK},
        .protocol = &protocols[PROTOCOL_UDP],
        .received_at = loop_now(resolver->loop),
        .question = {.wire = name->wire, .type = type, .dnssec_ok = true},
        .reply.size_limit = DNS_UDP_CLASSIC,
    };
    struct answer answer;

    if (waiters == NULL || subquery_start(&request, &(struct subquery){name, type, .route = route},
                                          &answer) == STAGE_DONE) {
        free(waiters);
        return false;
    }
    list_init(waiters);
    list_append(waiters, &waiter->link);
    return true;
}
