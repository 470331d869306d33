/* Binds the control socket, checks who connects, and carries out status, reload and flush. */
#include "dnsweir/control/control.h"

#include "request_server.h"

#include "dnsweir/control/status.h"
#include "dnsweir/dns/typed_name.h"
#include "dnsweir/log/log.h"
#include "dnsweir/net/socket.h"
#include "dnsweir/util/json_parse.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BACKLOG = 16 };

struct control {
    struct request_server *server;
    struct service *service;
    const struct control_handlers *handlers;
    void *context;
    struct sockaddr_un address;
    uid_t owner;
};

/* The socket's mode says the same, but the account that the proxy runs as may be able to change it.
 */
static bool admits(int fd, void *context)
{
    struct ucred peer;
    socklen_t size = sizeof peer;

    return getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
           (peer.uid == 0 || peer.uid == ((struct control *)context)->owner);
}

/* A path in them may hold any bytes. */
static json_t *lines_of(const char *text)
{
    json_t *lines = json_array();

    for (size_t size = 0; text != NULL && *text != '\0'; text += size + (text[size] != '\0')) {
        size = strcspn(text, "\n");
        json_t *line = json_stringn(text, size);
        char *copy = line == NULL ? strndup(text, size) : NULL;
        for (char *at = copy; at != NULL && *at != '\0'; at++) {
            if ((unsigned char)*at >= 0x80)
                *at = '?';
        }
        json_array_append_new(lines, line != NULL ? line : json_string(copy));
        free(copy);
    }
    return lines;
}

static json_t *warnings_of(const struct reload_outcome *outcome, const struct policy *policy)
{
    json_t *warnings = lines_of(outcome->is_adopted ? policy->warnings : NULL);
    char *text = NULL;

    if (outcome->log_error != 0 && asprintf(&text, "%s: %s; the log keeps its old target",
                                            policy->log.file, strerror(outcome->log_error)) >= 0) {
        json_t *lines = lines_of(text);
        json_array_extend(warnings, lines);
        json_decref(lines);
        free(text);
    }
    return warnings;
}

static json_t *reload(const struct control *control)
{
    struct reload_outcome outcome = control->handlers->reload(control->context);
    json_t *settings = json_array();

    for (size_t i = 0; outcome.is_adopted && i < outcome.needs_restart.count; i++)
        json_array_append_new(settings, json_string(outcome.needs_restart.keys[i]));
    json_t *response = json_pack(
        "{sb so so so}", "reloaded", (int)outcome.is_adopted, "errors", lines_of(outcome.mistakes),
        "warnings", warnings_of(&outcome, control->service->policy), "restart_needed", settings);
    free(outcome.mistakes);
    return response;
}

static json_t *flush(const struct control *control, const json_t *typed)
{
    struct name name = {.size = 1};
    char text[NAME_TEXT_SIZE];

    if (typed != NULL &&
        (!json_is_string(typed) || name_from_typed(&name, json_string_value(typed)) != NULL))
        return json_pack("{ss}", "error", "that is no domain name");
    size_t count = service_flush(control->service, &name);
    LOG_EACH(LEVEL_INFO, "cache_flushed", LOG_TEXT("name", name_to_text(name.wire, text)),
             LOG_NUMBER("entries", count));
    return json_pack("{sI}", "flushed", (json_int_t)count);
}

static json_t *carry_out(const struct control *control, const json_t *request)
{
    const char *command = status_text(request, "command");

    if (strcmp(command, "reload") == 0)
        return reload(control);
    if (strcmp(command, "flush") == 0)
        return flush(control, json_object_get(request, "name"));
    if (strcmp(command, "status") != 0)
        return json_pack("{ss}", "error", "the running proxy does not know this command");
    struct stats_totals totals = service_totals(control->service);
    return status_collect(control->service, &totals);
}

static bool answer(const char *text, FILE *out, void *context)
{
    if (strchr(text, '\n') == NULL)
        return false;
    json_t *request = json_parse(text, strlen(text), JSON_DISABLE_EOF_CHECK, NULL);
    json_t *response = carry_out(context, request);
    json_dumpf(response, out, JSON_COMPACT);
    fputc('\n', out);
    json_decref(request);
    json_decref(response);
    return true;
}

/* A proxy that was killed, or had given up its privileges, leaves its socket behind. */
static void remove_if_stale(const struct sockaddr_un *address)
{
    struct stat status;
    int fd = socket_open(AF_UNIX, SOCK_STREAM, 0, 0);

    if (fd < 0)
        return;
    if (lstat(address->sun_path, &status) == 0 && S_ISSOCK(status.st_mode) &&
        connect(fd, (const struct sockaddr *)address, sizeof *address) != 0 &&
        errno == ECONNREFUSED)
        unlink(address->sun_path);
    close(fd);
}

/* /run is empty after each boot. */
static void make_folder(struct sockaddr_un address)
{
    char *slash = strrchr(address.sun_path, '/');

    if (slash == NULL)
        return;
    *slash = '\0';
    mkdir(address.sun_path, S_IRWXU | S_IRGRP | S_IXGRP | S_IROTH | S_IXOTH);
}

static int listen_on(const struct sockaddr_un *address)
{
    make_folder(*address);
    remove_if_stale(address);
    int fd = socket_open(AF_UNIX, SOCK_STREAM, 0, 0);
    if (fd < 0)
        return -1;
    mode_t before = umask(S_IXUSR | S_IRWXG | S_IRWXO);
    bool is_bound = bind(fd, (const struct sockaddr *)address, sizeof *address) == 0;
    umask(before);
    return is_bound && listen(fd, BACKLOG) == 0 ? fd : socket_discard(fd);
}

struct control *control_open(struct loop *loop, struct service *service,
                             const struct control_handlers *handlers, void *context)
{
    static const struct request_server_handlers request_server_handlers = {admits, answer};
    const struct sockaddr_un *address = &service->policy->startup->control;
    struct control *control = malloc(sizeof *control);
    int fd = control != NULL ? listen_on(address) : -1;

    if (fd >= 0) {
        *control = (struct control){request_server_new(loop, fd, &request_server_handlers, control),
                                    service,
                                    handlers,
                                    context,
                                    *address,
                                    geteuid()};
        if (control->server != NULL)
            return control;
    }
    LOG(LEVEL_ERROR, "listen_failed", LOG_TEXT("address", address->sun_path),
        LOG_TEXT("transport", "control"), LOG_TEXT("error", strerror(errno)));
    free(control);
    return NULL;
}

void control_close(struct control *control)
{
    if (control == NULL)
        return;
    unlink(control->address.sun_path);
    request_server_free(control->server);
    free(control);
}
