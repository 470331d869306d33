/* Finds and spawns a program, with files in memory for its standard streams. */
#include "dnsweir/util/tool.h"

#include <errno.h>
#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STREAMS = 3, CHUNK_SIZE = 4096 };

_Noreturn static void out_of_memory(void)
{
    perror("dnsweir");
    exit(EXIT_FAILURE);
}

FILE *text_begin(struct text *text)
{
    text->file = open_memstream(&text->bytes, &text->size);
    if (text->file == NULL)
        out_of_memory();
    return text->file;
}

char *text_end(struct text *text)
{
    if (ferror(text->file) || fclose(text->file) != 0)
        out_of_memory();
    return text->bytes;
}

/* Relative folders are passed over, since this runs as root. */
static bool find_in(const char *folders, const char *name, char path[PATH_MAX])
{
    while (folders != NULL && *folders != '\0') {
        size_t length = strcspn(folders, ":");
        if (*folders == '/' &&
            snprintf(path, PATH_MAX, "%.*s/%s", (int)length, folders, name) < PATH_MAX &&
            access(path, X_OK) == 0)
            return true;
        folders += length + (folders[length] == ':');
    }
    return false;
}

static bool find(const char *name, char path[PATH_MAX])
{
    return find_in(getenv("PATH"), name, path) || find_in("/usr/sbin:/sbin", name, path);
}

bool tool_exists(const char *name)
{
    char path[PATH_MAX];
    return find(name, path);
}

static char *read_all(int fd)
{
    struct text text;
    FILE *file = text_begin(&text);
    char chunk[CHUNK_SIZE];
    off_t at = 0;

    for (ssize_t size; (size = pread(fd, chunk, sizeof chunk, at)) > 0; at += size)
        fwrite(chunk, 1, (size_t)size, file);
    return text_end(&text);
}

/* Returns the wait status, or -1 with errno set. Files in memory need no reader while it runs. */
static int spawn(const char *path, const char *const *words, const char *input, int *streams)
{
    posix_spawn_file_actions_t actions;
    int status = -1;
    pid_t child = 0;

    for (int i = 0; i < STREAMS; i++)
        streams[i] = memfd_create(words[0], MFD_CLOEXEC);
    if (input != NULL && pwrite(streams[STDIN_FILENO], input, strlen(input), 0) < 0)
        return -1;
    int error = posix_spawn_file_actions_init(&actions);
    for (int i = 0; i < STREAMS && error == 0; i++)
        error = posix_spawn_file_actions_adddup2(&actions, streams[i], i);
    if (error == 0)
        error = posix_spawn(&child, path, &actions, NULL, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    errno = error;
    return error == 0 && waitpid(child, &status, 0) == child ? status : -1;
}

char *tool_output(const char *const *words, const char *input, FILE *errors)
{
    char path[PATH_MAX];
    int streams[STREAMS];
    char *output = NULL;

    if (!find(words[0], path)) {
        if (errors != NULL)
            fprintf(errors, "  %s is not installed\n", words[0]);
        return NULL;
    }
    int status = spawn(path, words, input, streams);
    if (status == 0) {
        output = read_all(streams[STDOUT_FILENO]);
    } else if (errors != NULL && status < 0) {
        fprintf(errors, "  cannot run %s: %s\n", path, strerror(errno));
    } else if (errors != NULL) {
        char *complaint = read_all(streams[STDERR_FILENO]);
        fprintf(errors, "  %s failed:\n%s", words[0], complaint);
        free(complaint);
    }
    for (int i = 0; i < STREAMS; i++)
        close(streams[i]);
    return output;
}

bool tool_run(const char *const *words, const char *input, FILE *errors)
{
    char *output = tool_output(words, input, errors);
    bool succeeded = output != NULL;

    free(output);
    return succeeded;
}
