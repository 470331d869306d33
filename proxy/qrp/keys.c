/* Key files: a secret key is 64 hexadecimal digits and a newline. */
#include "dnsweir/qrp/config.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FILE_SIZE_MAX = 4096, SECRET_SIZE_MIN = 16, DIGITS = 2 * QRP_KEY_SIZE };

struct private_file {
    char bytes[FILE_SIZE_MAX + 1];
    const char *start; /* without a byte-order mark, or space at either end */
    size_t size;
};

static void trim(struct private_file *file)
{
    static const char mark[] = "\xef\xbb\xbf";
    const char *end = file->bytes + file->size;

    file->start = file->bytes;
    if (file->size >= strlen(mark) && memcmp(file->start, mark, strlen(mark)) == 0)
        file->start += strlen(mark);
    while (file->start < end && isspace((unsigned char)*file->start))
        file->start++;
    while (end > file->start && isspace((unsigned char)end[-1]))
        end--;
    file->size = (size_t)(end - file->start);
}

static const char *read_open_file(struct private_file *file, int fd)
{
    struct stat status;

    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return "it is not a regular file";
    if ((status.st_mode & (S_IRWXG | S_IRWXO)) != 0)
        return "others have access to it; run chmod 600 on it";
    ssize_t size = read(fd, file->bytes, sizeof file->bytes);
    if (size < 0)
        return strerror(errno);
    if (size > FILE_SIZE_MAX)
        return "it is larger than 4096 bytes";
    file->size = (size_t)size;
    trim(file);
    return NULL;
}

static const char *read_private_file(struct private_file *file, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    *file = (struct private_file){0};
    if (fd < 0)
        return strerror(errno);
    const char *wrong = read_open_file(file, fd);
    close(fd);
    return wrong;
}

static bool key_from_digits(uint8_t key[QRP_KEY_SIZE], const char *text, size_t size)
{
    return size == DIGITS && sodium_hex2bin(key, QRP_KEY_SIZE, text, size, NULL, NULL, NULL) == 0;
}

const char *qrp_public_key_from_text(uint8_t key[QRP_KEY_SIZE], const char *text)
{
    static const uint8_t any_secret[QRP_KEY_SIZE] = {1};
    uint8_t product[QRP_KEY_SIZE];

    if (!key_from_digits(key, text, strlen(text)))
        return "it is not 64 hexadecimal digits";
    return crypto_scalarmult(product, any_secret, key) == 0 ? NULL : "no key pair has this key";
}

const char *qrp_key_file_read(struct qrp_key_pair *pair, const char *path)
{
    struct private_file file;
    const char *wrong = read_private_file(&file, path);

    if (wrong == NULL && !key_from_digits(pair->secret_key, file.start, file.size))
        wrong = "it does not hold just 64 hexadecimal digits";
    if (wrong == NULL)
        crypto_scalarmult_base(pair->public_key, pair->secret_key);
    sodium_memzero(&file, sizeof file);
    return wrong;
}

const char *qrp_secret_file_read(uint8_t secret[QRP_KEY_SIZE], const char *path)
{
    struct private_file file;
    const char *wrong = read_private_file(&file, path);

    if (wrong == NULL && file.size < SECRET_SIZE_MIN)
        wrong = "it holds fewer than 16 bytes";
    if (wrong == NULL)
        crypto_generichash(secret, QRP_KEY_SIZE, (const uint8_t *)file.start, file.size, NULL, 0);
    sodium_memzero(&file, sizeof file);
    return wrong;
}

const char *qrp_key_file_create(struct qrp_key_pair *pair, const char *path)
{
    char text[QRP_KEY_TEXT_SIZE];
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);

    if (fd < 0)
        return errno == EEXIST ? "it exists, and is left as it is" : strerror(errno);
    crypto_box_keypair(pair->public_key, pair->secret_key);
    sodium_bin2hex(text, sizeof text, pair->secret_key, QRP_KEY_SIZE);
    text[DIGITS] = '\n';
    errno = ENOSPC; /* for a short write */
    bool written = write(fd, text, sizeof text) == sizeof text && fsync(fd) == 0;
    const char *wrong = written ? NULL : strerror(errno);
    sodium_memzero(text, sizeof text);
    close(fd);
    if (!written)
        unlink(path);
    return wrong;
}
