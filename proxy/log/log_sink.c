/* Opens the log's target without following the proxy account's links, and writes lines to it. */
#include "log_sink.h"

#include "log_format.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

/* The log tells what each client looks up. */
enum { FILE_MODE = 0640 };

/* Not blocking, so that a pipe without a reader is an error and no hang. */
enum { OPEN_FLAGS = O_WRONLY | O_APPEND | O_CLOEXEC | O_NOCTTY | O_NONBLOCK };

static int close_after(int fd, int result)
{
    int error = errno;

    close(fd);
    errno = error;
    return result;
}

static int open_unless_link_of(uid_t user, int folder, const char *name, int flags)
{
    struct stat status;
    bool follows = fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
                   S_ISLNK(status.st_mode) && status.st_uid != user;

    return openat(folder, name, follows ? flags : flags | O_NOFOLLOW);
}

static int open_existing(int folder, const char *name, uid_t user)
{
    struct stat status;
    int fd = open_unless_link_of(user, folder, name, OPEN_FLAGS);

    if (fd < 0 || fstat(fd, &status) != 0 || status.st_nlink <= 1 || status.st_uid == user)
        return fd;
    errno = EMLINK;
    return close_after(fd, -1);
}

static int open_in(int folder, const char *name, const struct log_owner *owner)
{
    int fd = openat(folder, name, OPEN_FLAGS | O_CREAT | O_EXCL, FILE_MODE);

    if (fd < 0)
        return errno == EEXIST ? open_existing(folder, name, owner->uid) : -1;
    /* If this fails, so will a later reopening, which says so. */
    if (fchown(fd, owner->uid, owner->gid) != 0)
        errno = 0;
    return fd;
}

/* The owner can write the folder and will get the descriptor, so a link of its own making must not
 * lead root to another file. */
static int open_for(const char *path, const struct log_owner *owner)
{
    const int flags = O_PATH | O_DIRECTORY | O_CLOEXEC;
    char copy[PATH_MAX];
    char *name = copy;
    int folder = open(path[0] == '/' ? "/" : ".", flags);

    snprintf(copy, sizeof copy, "%s", path);
    while (folder >= 0 && strchr(name, '/') != NULL) {
        const char *step = strsep(&name, "/");
        if (*step != '\0')
            folder = close_after(folder, open_unless_link_of(owner->uid, folder, step, flags));
    }
    return folder >= 0 ? close_after(folder, open_in(folder, name, owner)) : -1;
}

static int open_file(const char *path, const struct log_owner *owner)
{
    if (owner != NULL && owner->uid != geteuid())
        return open_for(path, owner);
    return open(path, OPEN_FLAGS | O_CREAT, FILE_MODE);
}

/* Only once: openlog waits for a syslog call that a stalled daemon holds up. That call connects
 * anew by itself when the daemon has been restarted. */
static void open_syslog(void)
{
    static bool is_open;

    if (!is_open)
        openlog("dnsweir", LOG_PID | LOG_NDELAY, LOG_DAEMON);
    is_open = true;
}

bool log_sink_open(struct log_sink *sink, const struct log_config *config,
                   const struct log_owner *owner)
{
    *sink = (struct log_sink){config->target, STDERR_FILENO};
    if (config->target == LOG_TO_SYSLOG)
        open_syslog();
    else if (config->target == LOG_TO_FILE)
        sink->fd = open_file(config->file, owner);
    return sink->fd >= 0;
}

void log_sink_close(const struct log_sink *sink)
{
    if (sink->target == LOG_TO_FILE)
        close(sink->fd);
}

static size_t write_lines(int fd, const char *lines, size_t length)
{
    size_t done = 0;
    while (done < length) {
        /* Whole lines, and no more than a pipe takes in one piece. */
        const char *start = lines + done;
        size_t most = length - done < LOG_LINE_MAX ? length - done : LOG_LINE_MAX;
        const char *last = memrchr(start, '\n', most);
        ssize_t written = write(fd, start, (size_t)(last - start) + 1);
        if (written > 0) {
            done += (size_t)written;
        } else if (written < 0 && errno == EAGAIN) {
            /* The flags may be shared with another process, so they stay. */
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        } else if (written == 0 || errno != EINTR) {
            break;
        }
    }
    return done;
}

static void send_to_syslog(const char *lines, size_t length)
{
    static const int priorities[] = {[LEVEL_ERROR] = LOG_ERR,
                                     [LEVEL_WARNING] = LOG_WARNING,
                                     [LEVEL_INFO] = LOG_INFO,
                                     [LEVEL_DEBUG] = LOG_DEBUG};

    for (const char *line = lines; line < lines + length;) {
        const char *end = memchr(line, '\n', (size_t)(lines + length - line));
        syslog(priorities[log_line_level(line, (size_t)(end - line))], "%.*s", (int)(end - line),
               line);
        line = end + 1;
    }
}

size_t log_sink_write(const struct log_sink *sink, const char *lines, size_t length)
{
    if (sink->target != LOG_TO_SYSLOG)
        return write_lines(sink->fd, lines, length);
    send_to_syslog(lines, length);
    return length;
}
