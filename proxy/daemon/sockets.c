#include "sockets.h"

#include "dnsweir/daemon/privileges.h"
#include "dnsweir/log/log.h"

#include <errno.h>
#include <unistd.h>

struct opening {
    const struct policy *policy;
    struct worker *const *workers;
    size_t worker_count;
    size_t opened;
};

static bool bind_workers(const struct opening *opening, struct endpoint endpoint)
{
    if (opening->worker_count > 1) {
        /* SO_REUSEPORT would quietly share the port with a proxy that is already running. */
        int fd = endpoint_open(&endpoint, opening->policy);
        if (fd < 0)
            return false;
        close(fd);
        endpoint.shared = true;
    }
    for (size_t i = 0; i < opening->worker_count; i++) {
        if (!worker_listen(opening->workers[i], &endpoint))
            return false;
    }
    return true;
}

/* The intercept port's own sockets serve such an address. */
static bool is_intercept_endpoint(const struct policy *policy, const struct endpoint *endpoint)
{
    const struct intercept_config *config = &policy->intercept;

    return config->mode != INTERCEPT_OFF && address_port(&endpoint->address) == config->port &&
           (config->mode != INTERCEPT_NFQUEUE || endpoint->transport == CLIENT_TCP);
}

static const char *transport_of(const struct endpoint *endpoint)
{
    return transport_to_text(endpoint->qrp != NULL ? CLIENT_QRP : endpoint->transport);
}

static bool open_endpoint(struct opening *opening, const struct endpoint *endpoint)
{
    char text[ADDRESS_TEXT_SIZE];
    bool is_open = !endpoint->intercepts && is_intercept_endpoint(opening->policy, endpoint);
    int error = is_open || bind_workers(opening, *endpoint) ? 0 : errno;

    address_to_text(&endpoint->address, text);
    if (error == 0) {
        opening->opened++;
        if (!endpoint->intercepts)
            LOG_EACH(LEVEL_INFO, "listening", LOG_TEXT("address", text),
                     LOG_TEXT("transport", transport_of(endpoint)));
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
        LOG_TEXT("transport", transport_of(endpoint)), LOG_TEXT("error", strerror(error)));
    return false;
}

static bool open_intercept_endpoints(struct opening *opening, int family)
{
    struct endpoint endpoint = {
        .address = address_from_bytes(family, &in6addr_any, opening->policy->intercept.port, 0),
        .intercepts = true,
    };

    for (endpoint.transport = CLIENT_UDP; endpoint.transport <= CLIENT_TCP; endpoint.transport++) {
        if (is_intercept_endpoint(opening->policy, &endpoint) && !open_endpoint(opening, &endpoint))
            return false;
    }
    return true;
}

static bool start_intercepting(struct opening *opening)
{
    const struct intercept_config *config = &opening->policy->intercept;
    const char *missing = privileges_missing(config);

    if (missing != NULL) {
        LOG(LEVEL_ERROR, "intercept_failed", LOG_TEXT("needs", missing),
            LOG_TEXT("error", strerror(EPERM)),
            LOG_TEXT("remedy", "start as root, or grant that capability"));
        return false;
    }
    /* The endpoints come first: under `bypass`, a bound queue says that they are open. */
    if (!open_intercept_endpoints(opening, AF_INET) || !open_intercept_endpoints(opening, AF_INET6))
        return false;
    for (size_t i = 0; i < opening->worker_count; i++) {
        if (!worker_intercept(opening->workers[i], i))
            return false;
    }
    LOG(LEVEL_INFO, "intercepting", LOG_TEXT("mode", intercept_mode_to_text(config->mode)),
        LOG_NUMBER("port", config->port));
    return true;
}

bool sockets_open(const struct policy *policy, struct worker *const *workers, size_t worker_count)
{
    struct opening opening = {policy, workers, worker_count, 0};

    if (policy->intercept.mode != INTERCEPT_OFF && !start_intercepting(&opening))
        return false;
    for (size_t i = 0; i < policy->listen_count; i++) {
        const struct listen_config *entry = &policy->listen[i];
        struct endpoint udp = {
            .address = entry->address, .transport = CLIENT_UDP, .qrp = entry->qrp};
        struct endpoint tcp = {.address = entry->address,
                               .transport = entry->tls ? CLIENT_TLS : CLIENT_TCP};
        if ((entry->udp && !open_endpoint(&opening, &udp)) ||
            (entry->tcp && !open_endpoint(&opening, &tcp)))
            return false;
    }
    if (opening.opened == 0)
        LOG(LEVEL_ERROR, "start_failed", LOG_TEXT("error", strerror(EADDRNOTAVAIL)));
    return opening.opened > 0;
}
