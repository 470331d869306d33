/* Replaces a file through a temporary one, and decides which symbolic links to follow. */
#include "dnsweir/util/atomic_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READABLE_BY_ALL = 0644 };

static int write_synced(int fd, const char *bytes, size_t size)
{
    while (size > 0) {
        ssize_t written = write(fd, bytes, size);
        if (written < 0)
            return errno;
        bytes += written;
        size -= (size_t)written;
    }
    return fchmod(fd, READABLE_BY_ALL) == 0 && fsync(fd) == 0 ? 0 : errno;
}

/* Only then is the rename on the disk. It has happened either way. */
static void sync_folder_of(char *path)
{
    int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
}

/* Unlike realpath, also where the link leads to no file yet. */
static bool follow_link(const char *path, char target[PATH_MAX])
{
    char link[PATH_MAX];
    ssize_t size = readlink(path, link, sizeof link);
    const char *slash = strrchr(path, '/');

    if (size <= 0)
        return false;
    int folder_size = link[0] == '/' || slash == NULL ? 0 : (int)(slash + 1 - path);
    return snprintf(target, PATH_MAX, "%.*s%.*s", folder_size, path, (int)size, link) < PATH_MAX;
}

int file_replace(const char *path, const void *bytes, size_t size)
{
    char resolved[PATH_MAX];
    char temporary[PATH_MAX];
    struct stat status;

    /* In a folder that the proxy's account can write, it could point root at any file. */
    if (lstat(path, &status) == 0 && S_ISLNK(status.st_mode) && status.st_uid != 0 &&
        status.st_uid != geteuid())
        return EPERM;
    if (realpath(path, resolved) != NULL || follow_link(path, resolved))
        path = resolved;
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? EISDIR : EINVAL;
    if (snprintf(temporary, sizeof temporary, "%s.XXXXXX", path) >= (int)sizeof temporary)
        return ENAMETOOLONG;
    int fd = mkostemp(temporary, O_CLOEXEC);
    if (fd < 0)
        return errno;
    int error = write_synced(fd, bytes, size);
    if (close(fd) != 0 && error == 0)
        error = errno;
    if (error == 0 && rename(temporary, path) != 0)
        error = errno;
    if (error == 0)
        sync_folder_of(temporary);
    else
        unlink(temporary);
    return error;
}
