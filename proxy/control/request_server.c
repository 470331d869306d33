/* Accepts connections, reads each one's request and writes its response, under deadlines. */
#include "request_server.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum { CLIENTS_MAX = 16, REQUEST_MAX = 8192 };

/* For the request, and again for the response. */
#define CLIENT_TIMEOUT (10 * SECOND)

/* Without descriptors the socket stays readable, and watching it would spin the loop. */
#define ACCEPT_PAUSE (100 * MILLISECOND)

struct request_server {
    struct loop *loop;
    const struct request_server_handlers *handlers;
    void *context;
    struct event readable;
    struct timer resume;
    struct list clients; /* oldest first */
    size_t count;
};

struct client {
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

static void close_client(void *context)
{
    struct client *client = context;

    event_del(&client->ready);
    close(event_get_fd(&client->ready));
    timer_cancel(&client->deadline);
    list_remove(&client->link);
    client->server->count--;
    free(client->response);
    free(client);
}

static void wait_for(struct client *client, int fd, short what, event_callback_fn handler)
{
    event_assign(&client->ready, client->server->loop->base, fd, (short)(what | EV_PERSIST),
                 handler, client);
    event_add(&client->ready, NULL);
    timer_set(&client->deadline, clock_now() + CLIENT_TIMEOUT);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    struct client *client = context;
    ssize_t sent = send(fd, client->response + client->sent, client->response_size - client->sent,
                        MSG_NOSIGNAL);

    (void)what;
    if (sent > 0)
        client->sent += (size_t)sent;
    if (client->sent == client->response_size || (sent < 0 && errno != EAGAIN))
        close_client(client);
}

static bool try_to_answer(struct client *client)
{
    const struct request_server *server = client->server;

    free(client->response);
    client->response = NULL;
    FILE *out = open_memstream(&client->response, &client->response_size);
    if (out == NULL)
        return false;
    bool is_answered = server->handlers->answer(client->request, out, server->context);
    return fclose(out) == 0 && is_answered && client->response != NULL;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct client *client = context;
    ssize_t got = recv(fd, client->request + client->received, REQUEST_MAX - client->received, 0);

    (void)what;
    if (got < 0 && errno == EAGAIN)
        return;
    if (got > 0)
        client->received += (size_t)got;
    if (got > 0 && try_to_answer(client)) {
        event_del(&client->ready);
        wait_for(client, fd, EV_WRITE, on_writable);
    } else if (got <= 0 || client->received == REQUEST_MAX) {
        close_client(client);
    }
}

static void admit(struct request_server *server, int fd)
{
    bool is_admitted =
        server->handlers->admits == NULL || server->handlers->admits(fd, server->context);
    struct client *client = is_admitted ? calloc(1, sizeof *client) : NULL;

    if (client == NULL) {
        close(fd);
        return;
    }
    if (server->count == CLIENTS_MAX)
        close_client(CONTAINER_OF(list_pop(&server->clients), struct client, link));
    client->server = server;
    list_append(&server->clients, &client->link);
    server->count++;
    timer_init(&client->deadline, server->loop, close_client, client);
    wait_for(client, fd, EV_READ, on_readable);
}

static void resume_accepting(void *context)
{
    event_add(&((struct request_server *)context)->readable, NULL);
}

static void on_connection(evutil_socket_t fd, short what, void *context)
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
    list_init(&server->clients);
    timer_init(&server->resume, loop, resume_accepting, server);
    event_assign(&server->readable, loop->base, fd, EV_READ | EV_PERSIST, on_connection, server);
    resume_accepting(server);
    return server;
}

void request_server_free(struct request_server *server)
{
    if (server == NULL)
        return;
    for (struct list *link; (link = list_pop(&server->clients)) != NULL;)
        close_client(CONTAINER_OF(link, struct client, link));
    event_del(&server->readable);
    close(event_get_fd(&server->readable));
    timer_cancel(&server->resume);
    free(server);
}
