/* `dnsweir ctl`: sends one request to the control socket, and prints the response. */
#include "commands.h"

#include "dnsweir/control/status.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <unistd.h>

static const char usage[] =
    "Usage: dnsweir ctl status|reload|flush [NAME] [-c FILE] [--socket PATH] [--json]\n\n"
    "  status  show the upstreams, the cache, the rules' hits and the anchors\n"
    "  reload  read the policy again, and say whether that worked\n"
    "  flush   empty the cache, or only of NAME and all below it\n\n"
    "  -c, --config FILE  the policy whose `control` names the socket\n"
    "      --socket PATH  that socket itself\n"
    "      --json         print one JSON object\n"
    "  -h, --help         show this text\n";

/* A reload of large lists takes a while. */
enum { TIMEOUT_SECONDS = 10, RELOAD_TIMEOUT_SECONDS = 300 };

struct ctl_options {
    const char *policy;
    const char *socket;
    bool as_json;
    const char *command;
    const char *name;
};

static int read_words(struct ctl_options *chosen, char **words)
{
    struct name name;
    uint16_t type = 0;

    if (words[0] == NULL) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    bool flushes = strcmp(words[0], "flush") == 0;
    if (!flushes && strcmp(words[0], "status") != 0 && strcmp(words[0], "reload") != 0)
        return wrong_usage("ctl takes status, reload or flush, not", words[0]);
    chosen->command = words[0];
    chosen->name = words[1];
    if (words[1] == NULL)
        return GO_ON;
    if (!flushes || words[2] != NULL)
        return wrong_usage("unexpected argument", words[flushes ? 2 : 1]);
    return read_question(words + 1, &name, &type);
}

static int read_options(struct ctl_options *chosen, int argc, char **argv)
{
    static const struct option options[] = {{"config", required_argument, NULL, 'c'},
                                            {"socket", required_argument, NULL, 's'},
                                            {"json", no_argument, NULL, 'j'},
                                            {"help", no_argument, NULL, 'h'},
                                            {0}};

    for (int result; (result = getopt_long(argc, argv, ":c:h", options, NULL)) != -1;) {
        if (result == 'c') {
            chosen->policy = optarg;
        } else if (result == 's') {
            chosen->socket = optarg;
        } else if (result == 'j') {
            chosen->as_json = true;
        } else if (result == 'h') {
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        } else {
            return wrong_option(result, argv);
        }
    }
    return read_words(chosen, argv + optind);
}

static int find_socket(const struct ctl_options *chosen, struct sockaddr_un *address)
{
    struct policy_source source = policy_source_for(chosen->policy);

    if (chosen->socket != NULL) {
        if (strlen(chosen->socket) >= sizeof address->sun_path)
            return wrong_usage("too long for the path of a socket:", chosen->socket);
        *address = (struct sockaddr_un){.sun_family = AF_UNIX};
        memcpy(address->sun_path, chosen->socket, strlen(chosen->socket));
        return GO_ON;
    }
    if (source.path == NULL) {
        fputs("dnsweir: name the proxy's policy with -c, or its socket with --socket\n", stderr);
        return EXIT_FAILURE;
    }
    return policy_load_control(&source, address, stderr) ? GO_ON : EXIT_FAILURE;
}

static size_t receive(void *buffer, size_t size, void *fd)
{
    return (size_t)recv(*(int *)fd, buffer, size, 0);
}

static int transmit(const char *text, size_t size, void *fd)
{
    return send(*(int *)fd, text, size, MSG_NOSIGNAL) == (ssize_t)size ? 0 : -1;
}

static const char *explain_failure(int error)
{
    if (error == ENOENT || error == ECONNREFUSED)
        return "no proxy is running there";
    if (error == EACCES || error == EPIPE || error == ECONNRESET)
        return "only root and the account that started the proxy may use this socket";
    if (error == EAGAIN)
        return "the proxy does not answer";
    return error == 0 ? "the proxy hung up" : strerror(error);
}

/* NULL after saying why. */
static json_t *ask(const struct ctl_options *chosen, const struct sockaddr_un *address)
{
    struct timeval timeout = {
        strcmp(chosen->command, "reload") == 0 ? RELOAD_TIMEOUT_SECONDS : TIMEOUT_SECONDS, 0};
    json_t *request = json_pack("{ss ss*}", "command", chosen->command, "name", chosen->name);
    json_t *response = NULL;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    errno = fd < 0 ? errno : 0;
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) == 0 &&
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) == 0 &&
        connect(fd, (const struct sockaddr *)address, sizeof *address) == 0 &&
        json_dump_callback(request, transmit, &fd, 0) == 0 && transmit("\n", 1, &fd) == 0)
        response = json_load_callback(receive, &fd, 0, NULL);
    if (response == NULL)
        fprintf(stderr, "dnsweir: %s: %s\n", address->sun_path, explain_failure(errno));
    if (fd >= 0)
        close(fd);
    json_decref(request);
    return response;
}

static void print_lines(const json_t *lines, const char *before)
{
    for (size_t i = 0; i < json_array_size(lines); i++)
        fprintf(stderr, "%s%s\n", before, json_string_value(json_array_get(lines, i)));
}

static void print_reload(const json_t *response)
{
    print_lines(json_object_get(response, "errors"), "");
    print_lines(json_object_get(response, "warnings"), "");
    print_lines(json_object_get(response, "restart_needed"), "dnsweir: only a restart changes ");
    if (json_is_true(json_object_get(response, "reloaded")))
        puts("reloaded");
    else
        fputs("dnsweir: the reload failed, and the old policy stays in force\n", stderr);
}

static int show(const struct ctl_options *chosen, const json_t *response)
{
    if (json_object_get(response, "error") != NULL) {
        fprintf(stderr, "dnsweir: %s\n", status_text(response, "error"));
        return EXIT_FAILURE;
    }
    if (chosen->as_json) {
        json_dumpf(response, stdout, JSON_INDENT(2));
        putchar('\n');
    } else if (strcmp(chosen->command, "status") == 0) {
        status_print(response, stdout);
    } else if (strcmp(chosen->command, "reload") == 0) {
        print_reload(response);
    } else {
        printf("entries flushed: %lld\n", status_number(response, "flushed"));
    }
    int status = finish_output();
    return json_is_false(json_object_get(response, "reloaded")) ? EXIT_FAILURE : status;
}

int command_ctl(int argc, char **argv)
{
    struct ctl_options chosen = {.command = ""};
    struct sockaddr_un address;
    int status = read_options(&chosen, argc, argv);

    if (status == GO_ON)
        status = find_socket(&chosen, &address);
    if (status != GO_ON)
        return status;
    json_t *response = ask(&chosen, &address);
    status = response != NULL ? show(&chosen, response) : EXIT_FAILURE;
    json_decref(response);
    return status;
}
