/* Which sockets a policy asks for, in which order they are opened, and when they are closed. */
#include "dnsweir/daemon/sockets.h"
#include "start_failure.h"

#include "dnsweir/intercept/failure.h"
#include "dnsweir/intercept/queue_socket.h"
#include "dnsweir/log/log.h"
#include "endpoint_socket.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Besides those of `listen`: each protocol over IPv4 and IPv6, and a queue. */
enum { INTERCEPT_SOCKETS_MAX = 2 * PROTOCOL_COUNT + 1 };

struct opening {
    struct sockets *sockets;
    const struct policy *policy;
    size_t worker_count;
};

static bool open_for_workers(const struct opening *opening, const struct endpoint *endpoint)
{
    struct sockets *sockets = opening->sockets;
    bool is_shared = opening->worker_count > 1;

    if (is_shared) {
        /* SO_REUSEPORT would quietly share the port with a proxy that is already running. */
        int fd = endpoint_open(endpoint, opening->policy, false);
        if (fd < 0)
            return false;
        close(fd);
    }
    for (size_t i = 0; i < opening->worker_count; i++) {
        int fd = endpoint_open(endpoint, opening->policy, is_shared);
        if (fd < 0)
            return false;
        sockets->all[sockets->count++] =
            (struct listening_socket){.fd = fd, .worker = i, .endpoint = *endpoint};
    }
    return true;
}

/* True if the intercept port has a socket of its own for this. A queue takes the datagrams itself.
 */
static bool is_intercept_endpoint(const struct policy *policy, const struct endpoint *endpoint)
{
    const struct intercept_config *config = &policy->startup->intercept;

    return config->mode != INTERCEPT_OFF && endpoint->protocol->is_intercepted &&
           address_port(&endpoint->address) == config->port &&
           (config->mode != INTERCEPT_NFQUEUE || endpoint->protocol->socket_type == SOCK_STREAM);
}

static bool open_endpoint(const struct opening *opening, const struct endpoint *endpoint)
{
    char text[ADDRESS_TEXT_SIZE];
    bool is_open = !endpoint->intercepts && is_intercept_endpoint(opening->policy, endpoint);
    int error = is_open || open_for_workers(opening, endpoint) ? 0 : errno;

    address_to_text(&endpoint->address, text);
    if (error == 0) {
        if (!endpoint->intercepts)
            LOG_EACH(LEVEL_INFO, "listening", LOG_TEXT("address", text),
                     LOG_TEXT("transport", endpoint->protocol->name));
        return true;
    }
    if (endpoint->address.any.sa_family == AF_INET6 &&
        (endpoint->intercepts || address_is_loopback(&endpoint->address)) &&
        (error == EAFNOSUPPORT || error == EADDRNOTAVAIL)) {
        LOG(LEVEL_WARNING, "listen_skipped", LOG_TEXT("address", text),
            LOG_TEXT("error", strerror(error)));
        return true;
    }
    LOG(LEVEL_ERROR, "listen_failed", LOG_TEXT("address", text),
        LOG_TEXT("transport", endpoint->protocol->name), LOG_TEXT("error", strerror(error)));
    return false;
}

static bool open_intercept_endpoints(const struct opening *opening, int family)
{
    struct endpoint endpoint = {
        .address =
            address_from_bytes(family, &in6addr_any, opening->policy->startup->intercept.port, 0),
        .intercepts = true,
    };

    for (size_t i = 0; i < PROTOCOL_COUNT; i++) {
        endpoint.protocol = &protocols[i];
        if (is_intercept_endpoint(opening->policy, &endpoint) && !open_endpoint(opening, &endpoint))
            return false;
    }
    return true;
}

static bool open_queue(const struct opening *opening, size_t worker)
{
    const struct intercept_config *config = &opening->policy->startup->intercept;
    uint16_t number = (uint16_t)(config->queue + worker);
    int fd = queue_socket_open(config, number);

    if (fd < 0)
        return intercept_failed(
            "a netfilter queue", errno,
            errno == EPERM || errno == EBUSY
                ? "another program holds it; end that, or change intercept.queue"
                : "load the kernel module nfnetlink_queue");
    opening->sockets->all[opening->sockets->count++] =
        (struct listening_socket){.fd = fd, .worker = worker, .is_queue = true, .queue = number};
    return true;
}

static bool start_intercepting(const struct opening *opening)
{
    const struct intercept_config *config = &opening->policy->startup->intercept;

    /* The endpoints come first: under `bypass`, a bound queue says that they are open. */
    if (!open_intercept_endpoints(opening, AF_INET) || !open_intercept_endpoints(opening, AF_INET6))
        return false;
    for (size_t i = 0; intercept_uses_queue(config) && i < opening->worker_count; i++) {
        if (!open_queue(opening, i))
            return false;
    }
    LOG(LEVEL_INFO, "intercepting", LOG_TEXT("mode", intercept_mode_to_text(config->mode)),
        LOG_NUMBER("port", config->port));
    return true;
}

bool sockets_open(struct sockets *sockets, const struct policy *policy, size_t worker_count)
{
    const struct startup_config *startup = policy->startup;
    const struct opening opening = {sockets, policy, worker_count};

    sockets->all = calloc((startup->listen_count + INTERCEPT_SOCKETS_MAX) * worker_count,
                          sizeof *sockets->all);
    if (sockets->all == NULL)
        return start_failed(ENOMEM);
    if (startup->intercept.mode != INTERCEPT_OFF && !start_intercepting(&opening))
        return false;
    for (size_t i = 0; i < startup->listen_count; i++) {
        const struct listen_config *entry = &startup->listen[i];
        if (!open_endpoint(&opening, &(struct endpoint){entry->address, entry->protocol,
                                                        entry->options, false}))
            return false;
    }
    return sockets->count > 0 || start_failed(EADDRNOTAVAIL);
}

static void close_socket(struct listening_socket *socket)
{
    if (socket->fd >= 0)
        close(socket->fd);
    socket->fd = -1;
}

void sockets_stop(struct sockets *sockets, size_t worker)
{
    for (size_t i = 0; i < sockets->count; i++) {
        struct listening_socket *socket = &sockets->all[i];
        if (socket->worker == worker &&
            (socket->is_queue || socket->endpoint.protocol->socket_type == SOCK_STREAM))
            close_socket(socket);
    }
}

void sockets_close(struct sockets *sockets)
{
    for (size_t i = 0; i < sockets->count; i++)
        close_socket(&sockets->all[i]);
    free(sockets->all);
    *sockets = (struct sockets){0};
}
