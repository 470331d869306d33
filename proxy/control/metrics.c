/* As much of HTTP as a scraper needs. libevent's server has no bound on its connections. */
#include "dnsweir/control/control.h"

#include "request_server.h"

#include "dnsweir/control/status.h"
#include "dnsweir/log/log.h"
#include "dnsweir/net/socket.h"

#include <errno.h>
#include <stdlib.h>

enum { BACKLOG = 64 };

static void respond(FILE *out, const char *status, const char *body, bool is_head)
{
    fprintf(out,
            "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
            "Content-Length: %zu\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n%s",
            status, strlen(body), is_head ? "" : body);
}

/* NULL without memory. */
static char *render(const struct service *service)
{
    struct stats_totals totals = service_totals(service);
    json_t *status = status_collect(service, &totals);
    char *body = NULL;
    size_t size = 0;
    FILE *out = status != NULL ? open_memstream(&body, &size) : NULL;

    if (out != NULL) {
        status_print_metrics(status, &totals, out);
        fclose(out);
    }
    json_decref(status);
    return body;
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static bool answer(const char *request, FILE *out, void *service)
{
    const char *target = request + strcspn(request, " ");
    bool is_head = starts_with(request, "HEAD ");

    if (strstr(request, "\r\n\r\n") == NULL && strstr(request, "\n\n") == NULL)
        return false;
    if (!is_head && !starts_with(request, "GET ")) {
        respond(out, "405 Method Not Allowed", "Use GET /metrics.\n", false);
    } else if (!starts_with(target, " /metrics ") && !starts_with(target, " /metrics?")) {
        respond(out, "404 Not Found", "Use GET /metrics.\n", is_head);
    } else {
        char *body = render(service);
        respond(out, body != NULL ? "200 OK" : "503 Service Unavailable", body != NULL ? body : "",
                is_head);
        free(body);
    }
    return true;
}

static int listen_on(const union address *address)
{
    int fd = socket_open(address->any.sa_family, SOCK_STREAM, 0, 0);

    if (fd < 0 ||
        ((address->any.sa_family != AF_INET6 || socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
         socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
         bind(fd, &address->any, address_size(address)) == 0 && listen(fd, BACKLOG) == 0))
        return fd;
    return socket_discard(fd);
}

struct request_server *metrics_open(struct loop *loop, struct service *service)
{
    static const struct request_server_handlers handlers = {.answer = answer};
    char text[ADDRESS_TEXT_SIZE];

    address_to_text(&service->policy->startup->metrics, text);
    int fd = listen_on(&service->policy->startup->metrics);
    struct request_server *server =
        fd >= 0 ? request_server_new(loop, fd, &handlers, service) : NULL;
    if (server == NULL)
        LOG(LEVEL_ERROR, "listen_failed", LOG_TEXT("address", text),
            LOG_TEXT("transport", "metrics"), LOG_TEXT("error", strerror(errno)));
    return server;
}

void metrics_close(struct request_server *metrics)
{
    request_server_free(metrics);
}
