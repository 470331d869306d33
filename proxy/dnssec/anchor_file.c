/* Reads an anchor file, tells its form by its content, and hands it to that form's reader. */
#include "anchor_forms.h"

#include "dnsweir/util/atomic_file.h"
#include "dnsweir/util/text_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

const char *read_exactly(struct content *content, const char *path)
{
    struct stat status;

    *content = (struct content){0};
    if (stat(path, &status) != 0)
        return strerror(errno);
    if (!S_ISREG(status.st_mode))
        return "it is no ordinary file";
    if (status.st_size > ANCHOR_FILE_SIZE_MAX)
        return "it is larger than 1 MiB";
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return strerror(errno);
    content->bytes = malloc((size_t)status.st_size + 1);
    if (content->bytes != NULL)
        content->size = fread(content->bytes, 1, (size_t)status.st_size, file);
    fclose(file);
    return content->bytes != NULL && content->size == (size_t)status.st_size ? NULL
                                                                             : "it cannot be read";
}

const char *read_decoded(struct content *content, const char *path)
{
    const char *wrong = read_exactly(content, path);
    char *text = NULL;
    bool is_text = true;
    bool is_whole = true;

    if (wrong != NULL || is_der(content->bytes, content->size))
        return wrong;
    struct text_file *file = text_file_open(path, ANCHOR_FILE_SIZE_MAX, ANCHOR_FILE_SIZE_MAX);
    if (file == NULL)
        return strerror(errno);
    FILE *out = open_memstream(&text, &content->size);
    for (struct text_line line; out != NULL && text_file_read(file, &line);) {
        is_text &= strlen(line.text) == line.size;
        is_whole &= fprintf(out, "%s\n", line.text) > 0;
    }
    int error = text_file_close(file);
    if (out == NULL || fclose(out) != 0 || !is_whole || text == NULL)
        error = ENOMEM;
    free(content->bytes);
    content->bytes = (uint8_t *)text;
    if (error != 0 && error != EILSEQ)
        return strerror(error);
    return is_text && error == 0 ? NULL : "it is neither text nor DER";
}

static bool read_any_form(struct anchor_file *file, struct content content)
{
    char *text = (char *)content.bytes;

    if (is_der(content.bytes, content.size))
        return read_anchor_pkix(file, content.bytes, content.size);
    const char *start = text + strspn(text, " \t\n");
    if (*start == '<')
        return read_anchor_xml(file, start);
    return strstr(text, "-----BEGIN ") != NULL ? read_anchor_pkix(file, content.bytes, content.size)
                                               : read_anchor_lines(file, text);
}

bool anchor_file_read(struct anchor_file *file, const char *path)
{
    struct content content;

    file->mistake = read_decoded(&content, path);
    bool is_read = file->mistake == NULL && content.bytes != NULL && read_any_form(file, content);
    free(content.bytes);
    return is_read;
}

const char *anchor_file_copy(const char *from, const char *to)
{
    struct content content;
    const char *wrong = read_exactly(&content, from);
    int error = wrong == NULL ? file_replace(to, content.bytes, content.size) : 0;

    free(content.bytes);
    return error != 0 ? strerror(error) : wrong;
}
