#include "request_server.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum { VISITORS_MAX = 16, REQUEST_MAX = 8192 };

/* For the request, and again for the response. */
#define VISIT_TIMEOUT (10 * SECOND)

/* Without descriptors the socket stays readable, and watching it would spin the loop. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

struct request_server {
    struct loop *loop;
    const struct request_server_handlers *handlers;
    void *context;
    struct event readable;
    struct timer resume;
    struct list visitors; /* oldest first */
    size_t count;
};

struct visitor {
    struct list link;
    struct request_server *server;
    struct event ready;
    struct timer deadline;
    char *response;
    size_t response_size;
    size_t sent;
    size_t received;
    char request[REQUEST_MAX + 1];
};

static void dismiss(void *context)
{
    struct visitor *visitor = context;

    event_del(&visitor->ready);
    close(event_get_fd(&visitor->ready));
    timer_cancel(&visitor->deadline);
    list_remove(&visitor->link);
    visitor->server->count--;
    free(visitor->response);
    free(visitor);
}

static void wait_for(struct visitor *visitor, int fd, short what, event_callback_fn handler)
{
    event_assign(&visitor->ready, visitor->server->loop->base, fd, (short)(what | EV_PERSIST),
                 handler, visitor);
    event_add(&visitor->ready, NULL);
    timer_set(&visitor->deadline, clock_now() + VISIT_TIMEOUT);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    struct visitor *visitor = context;
    ssize_t sent = send(fd, visitor->response + visitor->sent,
                        visitor->response_size - visitor->sent, MSG_NOSIGNAL);

    (void)what;
    if (sent > 0)
        visitor->sent += (size_t)sent;
    if (visitor->sent == visitor->response_size || (sent < 0 && errno != EAGAIN))
        dismiss(visitor);
}

static bool try_to_answer(struct visitor *visitor)
{
    const struct request_server *server = visitor->server;

    free(visitor->response);
    visitor->response = NULL;
    FILE *out = open_memstream(&visitor->response, &visitor->response_size);
    if (out == NULL)
        return false;
    bool is_answered = server->handlers->answer(visitor->request, out, server->context);
    return fclose(out) == 0 && is_answered && visitor->response != NULL;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct visitor *visitor = context;
    ssize_t got =
        recv(fd, visitor->request + visitor->received, REQUEST_MAX - visitor->received, 0);

    (void)what;
    if (got < 0 && errno == EAGAIN)
        return;
    if (got > 0)
        visitor->received += (size_t)got;
    if (got > 0 && try_to_answer(visitor)) {
        event_del(&visitor->ready);
        wait_for(visitor, fd, EV_WRITE, on_writable);
    } else if (got <= 0 || visitor->received == REQUEST_MAX) {
        dismiss(visitor);
    }
}

static void admit(struct request_server *server, int fd)
{
    bool is_welcome =
        server->handlers->admits == NULL || server->handlers->admits(fd, server->context);
    struct visitor *visitor = is_welcome ? calloc(1, sizeof *visitor) : NULL;

    if (visitor == NULL) {
        close(fd);
        return;
    }
    if (server->count == VISITORS_MAX)
        dismiss(CONTAINER_OF(list_pop(&server->visitors), struct visitor, link));
    visitor->server = server;
    list_append(&server->visitors, &visitor->link);
    server->count++;
    timer_init(&visitor->deadline, server->loop, dismiss, visitor);
    wait_for(visitor, fd, EV_READ, on_readable);
}

static void resume_accepting(void *context)
{
    event_add(&((struct request_server *)context)->readable, NULL);
}

static void on_knock(evutil_socket_t fd, short what, void *context)
{
    struct request_server *server = context;
    int accepted = accept4(fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)what;
    if (accepted >= 0) {
        admit(server, accepted);
    } else if (errno != EAGAIN) {
        event_del(&server->readable);
        timer_set(&server->resume, loop_now(server->loop) + ACCEPT_PAUSE);
    }
}

struct request_server *request_server_new(struct loop *loop, int fd,
                                          const struct request_server_handlers *handlers,
                                          void *context)
{
    struct request_server *server = malloc(sizeof *server);

    if (server == NULL) {
        close(fd);
        return NULL;
    }
    *server = (struct request_server){.loop = loop, .handlers = handlers, .context = context};
    list_init(&server->visitors);
    timer_init(&server->resume, loop, resume_accepting, server);
    event_assign(&server->readable, loop->base, fd, EV_READ | EV_PERSIST, on_knock, server);
    resume_accepting(server);
    return server;
}

void request_server_free(struct request_server *server)
{
    if (server == NULL)
        return;
    for (struct list *link; (link = list_pop(&server->visitors)) != NULL;)
        dismiss(CONTAINER_OF(link, struct visitor, link));
    event_del(&server->readable);
    close(event_get_fd(&server->readable));
    timer_cancel(&server->resume);
    free(server);
}
