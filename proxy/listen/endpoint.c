/* Which queries an endpoint serves, and the count of replies that could not be sent. */
#include "context.h"

bool endpoint_serves(const struct endpoint *endpoint, struct resolver *resolver,
                     const struct origin *origin)
{
    if (!endpoint->intercepts ||
        interfaces_find(resolver->interfaces, origin->interface)->is_intercepted ||
        startup_config_listens_on(resolver->policy->startup, &origin->local_address,
                                  endpoint->protocol->socket_type))
        return true;
    stats_count(resolver->stats, COUNT_DENIED);
    return false;
}

void count_failed_reply(void *resolver, int error)
{
    (void)error;
    stats_count(((struct resolver *)resolver)->stats, COUNT_SEND_FAILED);
}
