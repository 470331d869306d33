/* The ways in. A listener belongs to one worker, and feeds that worker's resolver. It borrows its
 * socket, and never closes it. */
#pragma once

#include "dnsweir/listen/admission.h"
#include "dnsweir/listen/endpoint.h"
#include "dnsweir/resolve/resolver.h"

struct listener {
    struct list link;

    /* Takes what the kernel has queued, and then no new queries, but still replies. Only a socket
     * of the type SOCK_DGRAM is used after this. */
    void (*stop)(struct listener *listener);

    /* Optional. After `stop`, and once its socket is closed: asks its clients to leave. One that
     * comes back at once is then refused, and can turn to another server. */
    void (*drain)(struct listener *listener);

    /* Optional. After `drain`: true while a client is still connected. */
    bool (*is_busy)(const struct listener *listener);

    /* Optional: the resolver has another policy now. */
    void (*follow_policy)(struct listener *listener);

    /* Frees it. Only once no query of its own is waiting. */
    void (*destroy)(struct listener *listener);
};

/* What one worker's listeners share. */
struct listener_context;

/* Makes one worker's context, before any worker runs. Both arguments must outlive it. NULL, with
 * errno set, on failure. */
struct listener_context *listener_context_new(struct resolver *resolver,
                                              struct admission *admission);

/* Opens what it takes to learn where intercepted queries were going, and to reply in that server's
 * name. It needs the privileges of the start. False after logging why not. */
bool listener_context_intercept(struct listener_context *context);

/* Frees a context whose listeners have been destroyed. Does nothing for NULL. */
void listener_context_free(struct listener_context *context);

/* Serves the endpoint's protocol on `fd`, which is bound and non-blocking. It copies the endpoint,
 * and borrows its options, `fd` and the context. The caller ends it with `destroy`. NULL without
 * memory. */
struct listener *listener_new(struct listener_context *context, const struct endpoint *endpoint,
                              int fd);

/* As listener_new, for the netfilter queue `number`, which `fd` is bound to. */
struct listener *queue_listener_new(struct listener_context *context, uint16_t number, int fd);
