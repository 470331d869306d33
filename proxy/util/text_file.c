/* Detects a file's encoding, converts it to UTF-8 in chunks, and splits it into lines. */
#include "dnsweir/util/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { CHUNK_SIZE = 32768, UTF8_GROWTH_MAX = 3 };

struct text_file {
    int fd;
    int error;
    size_t size_left;
    const char *encoding; /* NULL: UTF-8, or else Windows-1252, line by line */
    bool has_converter;
    iconv_t converter;
    bool follows_cr;
    unsigned line_number;

    size_t raw_size; /* read, and not yet converted */
    char raw[CHUNK_SIZE];
    size_t at;
    size_t size;
    char chunk[2 * CHUNK_SIZE];

    size_t line_max;
    char *line;
    char *converted_line;
};

static bool convert(struct text_file *file, const char *encoding, char **in, size_t *in_size,
                    char **out, size_t *room)
{
    if (!file->has_converter) {
        file->converter = iconv_open("UTF-8", encoding);
        file->has_converter = (intptr_t)file->converter != -1;
    }
    return file->has_converter &&
           (iconv(file->converter, in, in_size, out, room) != SIZE_MAX || errno == EINVAL);
}

/* Without a mark, the zero bytes beside the first character, which is ASCII, give it away. */
static const char *wide_encoding_of(const char *bytes, size_t size)
{
    if (size < 2)
        return NULL;
    bool is_little = memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] != 0 && bytes[1] == 0);
    if (is_little)
        return size >= 4 && bytes[2] == 0 && bytes[3] == 0 ? "UTF-32LE" : "UTF-16LE";
    if (memcmp(bytes, "\xfe\xff", 2) == 0 || (bytes[0] == 0 && bytes[1] != 0))
        return "UTF-16BE";
    return size >= 4 && bytes[0] == 0 && bytes[3] != 0 ? "UTF-32BE" : NULL;
}

static bool read_raw(struct text_file *file)
{
    ssize_t got = read(file->fd, file->raw + file->raw_size, CHUNK_SIZE - file->raw_size);

    if (got < 0 || (size_t)got > file->size_left)
        file->error = got < 0 ? errno : EFBIG;
    else if (got == 0 && file->raw_size > 0)
        file->error = EILSEQ;
    if (got <= 0 || file->error != 0)
        return false;
    file->size_left -= (size_t)got;
    file->raw_size += (size_t)got;
    return true;
}

static bool fill_chunk(struct text_file *file)
{
    bool is_first = file->size == SIZE_MAX;

    file->at = 0;
    file->size = 0;
    if (file->error != 0 || !read_raw(file))
        return false;
    if (is_first)
        file->encoding = wide_encoding_of(file->raw, file->raw_size);
    if (file->encoding == NULL) {
        memcpy(file->chunk, file->raw, file->raw_size);
        file->size = file->raw_size;
        file->raw_size = 0;
        return true;
    }
    char *in = file->raw;
    char *out = file->chunk;
    size_t room = sizeof file->chunk;
    if (!convert(file, file->encoding, &in, &file->raw_size, &out, &room))
        file->error = errno;
    memmove(file->raw, in, file->raw_size);
    file->size = (size_t)(out - file->chunk);
    return file->error == 0;
}

static bool is_utf8(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size;) {
        uint8_t first = bytes[at++];
        if (first < 0x80)
            continue;
        if (first < 0xc2 || first > 0xf4)
            return false;
        for (int more = first < 0xe0 ? 1 : first < 0xf0 ? 2 : 3; more > 0; more--) {
            if (at == size || (bytes[at++] & 0xc0) != 0x80)
                return false;
        }
    }
    return true;
}

/* A line that is not Windows-1252 either stays as it is, for its reader to refuse. */
static void decode_line(struct text_file *file, struct text_line *line)
{
    static const char mark[] = "\xef\xbb\xbf";
    char *in = line->text;
    size_t in_size = line->size;
    char *out = file->converted_line;
    size_t room = UTF8_GROWTH_MAX * line->size;

    /* Files that were joined have a mark at the start of each part. */
    if (line->size >= strlen(mark) && memcmp(line->text, mark, strlen(mark)) == 0) {
        line->text += strlen(mark);
        line->size -= strlen(mark);
    } else if (file->encoding == NULL && !is_utf8((uint8_t *)in, in_size) &&
               convert(file, "WINDOWS-1252", &in, &in_size, &out, &room)) {
        line->text = file->converted_line;
        line->size = (size_t)(out - file->converted_line);
    }
    line->text[line->size] = '\0';
}

/* Adds the chunk's bytes up to the line's end. True if it found that. */
static bool take_part(struct text_file *file, struct text_line *line)
{
    if (file->follows_cr && file->at < file->size && file->chunk[file->at] == '\n')
        file->at++;
    file->follows_cr = false;
    size_t start = file->at;
    while (file->at < file->size && file->chunk[file->at] != '\n' && file->chunk[file->at] != '\r')
        file->at++;
    size_t size = file->at - start;
    if (size > file->line_max - line->size) {
        size = file->line_max - line->size;
        line->is_cut = true;
    }
    memcpy(line->text + line->size, file->chunk + start, size);
    line->size += size;
    if (file->at == file->size)
        return false;
    file->follows_cr = file->chunk[file->at++] == '\r';
    return true;
}

bool text_file_read(struct text_file *file, struct text_line *line)
{
    *line = (struct text_line){.text = file->line, .number = ++file->line_number};
    do {
        if (file->at >= file->size && !fill_chunk(file)) {
            if (line->size == 0 || file->error != 0)
                return false;
            break;
        }
    } while (!take_part(file, line));
    decode_line(file, line);
    return true;
}

struct text_file *text_file_open(const char *path, size_t size_max, size_t line_max)
{
    struct stat status;
    /* Opened so, a named pipe that nobody writes to is empty, and no reason to hang. */
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

    if (fd < 0)
        return NULL;
    bool is_too_large = fstat(fd, &status) == 0 && (uint64_t)status.st_size > size_max;
    struct text_file *file =
        is_too_large ? NULL : calloc(1, sizeof *file + (1 + UTF8_GROWTH_MAX) * (line_max + 1));
    if (file == NULL) {
        close(fd);
        errno = is_too_large ? EFBIG : ENOMEM;
        return NULL;
    }
    fcntl(fd, F_SETFL, 0);
    file->fd = fd;
    file->size_left = size_max;
    file->at = SIZE_MAX;
    file->size = SIZE_MAX;
    file->line_max = line_max;
    file->line = (char *)(file + 1);
    file->converted_line = file->line + line_max + 1;
    return file;
}

int text_file_close(struct text_file *file)
{
    int error = file->error;

    if (file->has_converter)
        iconv_close(file->converter);
    close(file->fd);
    free(file);
    return error;
}

size_t text_space_size(const char *text)
{
    static const char *const wide[] = {"\xc2\xa0", "\xe2\x80\x8b", "\xe2\x80\xaf", "\xef\xbb\xbf"};

    if ((unsigned char)*text < 0x80)
        return *text == ' ' || (*text >= '\t' && *text <= '\r');
    for (size_t i = 0; i < sizeof wide / sizeof *wide; i++) {
        if (strncmp(text, wide[i], strlen(wide[i])) == 0)
            return strlen(wide[i]);
    }
    return 0;
}

char *text_trim(char *text)
{
    while (text_space_size(text) > 0)
        text += text_space_size(text);
    char *end = text;
    for (char *at = text; *at != '\0';) {
        size_t space = text_space_size(at);
        at += space > 0 ? space : 1;
        if (space == 0)
            end = at;
    }
    *end = '\0';
    return text;
}
