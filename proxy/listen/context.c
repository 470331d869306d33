/* The start and the end of what one worker's listeners share. */
#include "context.h"

#include "connection.h"
#include "dnsweir/intercept/conntrack.h"
#include "dnsweir/intercept/failure.h"
#include "raw_sender.h"

#include <errno.h>
#include <stdlib.h>

struct listener_context *listener_context_new(struct resolver *resolver,
                                              struct admission *admission)
{
    struct listener_context *context = calloc(1, sizeof *context);

    if (context == NULL)
        return NULL;
    context->resolver = resolver;
    if (connection_table_init(&context->connections, resolver->loop, admission,
                              &connection_table_handlers))
        return context;
    int error = errno;
    listener_context_free(context);
    errno = error;
    return NULL;
}

bool listener_context_intercept(struct listener_context *context)
{
    const struct intercept_config *config = &context->resolver->policy->startup->intercept;

    if (config->mode == INTERCEPT_REDIRECT || (config->mode == INTERCEPT_TPROXY && config->local)) {
        context->conntrack = conntrack_open();
        if (context->conntrack == NULL)
            return intercept_failed("conntrack over netlink", errno,
                                    "load the kernel module nf_conntrack_netlink");
    }
    if (config->mode == INTERCEPT_TPROXY || config->mode == INTERCEPT_NFQUEUE) {
        context->raw_sender = raw_sender_new(context->resolver);
        if (context->raw_sender == NULL)
            return intercept_failed("transparent raw sockets", errno, "use the mode redirect");
    }
    return true;
}

void listener_context_free(struct listener_context *context)
{
    if (context == NULL)
        return;
    connection_table_destroy(&context->connections);
    raw_sender_free(context->raw_sender);
    conntrack_close(context->conntrack);
    free(context);
}
