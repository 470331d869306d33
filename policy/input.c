/* Turns a file or command-line values into nodes, and explains errors of syntax. */
#include "dnsweir/util/text_file.h"
#include "json_leniency.h"
#include "loader.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Room for some 200,000 names, and a bound on what a wrong path such as /dev/zero costs. */
enum { FILE_MIB_MAX = 4, FILE_SIZE_MAX = FILE_MIB_MAX << 20 };

/* Names the usual causes of a syntax error whose token ends before `text[end]`. */
static const char *syntax_hint(const json_error_t *error, const char *text, size_t end)
{
    if (json_error_code(error) == json_error_invalid_utf8)
        return "; the file is not UTF-8, UTF-16 or Windows-1252: save it as UTF-8";
    if (json_error_code(error) == json_error_null_character)
        return "; no value may hold a zero byte";
    if (json_error_code(error) == json_error_premature_end_of_input)
        return "; the file ends before all quotes and brackets are closed";
    if (end == 0)
        return "";
    char last = text[--end];
    if (last == '/' || last == '#')
        return "; a comment starts with // or /*";
    if (last == '`')
        return "; remove the Markdown fence around the policy";
    if (last == '\'')
        return "; text goes in double quotes";
    if ((unsigned char)last >= 0x80)
        return "; use plain ASCII quotes and spaces, not typographic ones";
    return "";
}

static unsigned line_at(const char *text, size_t offset)
{
    unsigned line = 1;
    for (size_t i = 0; i < offset; i++)
        line += text[i] == '\n';
    return line;
}

static void report_syntax(struct loader *loader, json_error_t *error, const char *text)
{
    size_t end = error->position > 0 ? (size_t)error->position : 0;
    const struct node location = {.line = line_at(text, end)};
    const char *hint = syntax_hint(error, text, end);

    /* jansson's message repeats bytes of the file. */
    for (char *at = error->text; *at != '\0'; at++) {
        if (*at < ' ' || *at > '~')
            *at = '?';
    }
    report(loader, &location, "invalid JSON at column %d: %s%s", error->column, error->text, hint);
}

static struct node *parse(struct loader *loader, char *text, size_t size)
{
    json_error_t error;
    size_t offset = 0;

    if (strlen(text) < size) {
        const struct node location = {.line = line_at(text, strlen(text))};
        report(loader, &location, "the file holds a zero byte; a policy is JSON text");
        return NULL;
    }
    const char *wrong = json_make_strict(text, &offset);
    if (wrong != NULL) {
        report(loader, &(struct node){.line = line_at(text, offset)}, "%s", wrong);
        return NULL;
    }
    if (strspn(text, " \t\r\n") == size) {
        report(loader, NULL, "the file is empty; the smallest policy is {}");
        return NULL;
    }
    struct node *root = document_parse(text, size, &error);
    if (root == NULL)
        report_syntax(loader, &error, text);
    return root;
}

struct node *read_json(struct loader *loader, const char *text)
{
    char *copy = allocated(loader, strdup(text));
    struct node *root = copy != NULL ? parse(loader, copy, strlen(copy)) : NULL;

    free(copy);
    return root;
}

/* Returns 0 or an errno. */
static int copy_lines(const char *path, FILE *out)
{
    struct text_file *file = text_file_open(path, FILE_SIZE_MAX, 2 * (size_t)FILE_SIZE_MAX);
    struct text_line line;

    if (file == NULL)
        return errno;
    bool is_whole = true;
    while (is_whole && text_file_read(file, &line))
        is_whole = (line.number == 1 || fputc('\n', out) != EOF) &&
                   fwrite(line.text, 1, line.size, out) == line.size;
    int error = text_file_close(file);
    return is_whole ? error : ENOMEM;
}

struct node *read_json_file(struct loader *loader, const char *path)
{
    struct node *root = NULL;
    char *text = NULL;
    size_t size = 0;
    FILE *out = allocated(loader, open_memstream(&text, &size));

    if (out == NULL)
        return NULL;
    int error = copy_lines(path, out);
    /* glibc reports success when it has lost the text for want of memory. */
    if (fclose(out) != 0 || text == NULL)
        error = ENOMEM;
    if (error == EFBIG)
        report(loader, NULL, "the file is too large; allowed: %d MiB", FILE_MIB_MAX);
    else if (error != 0)
        report(loader, NULL, "cannot read the file: %s", strerror(error));
    else
        root = parse(loader, text, size);
    free(text);
    return root;
}

void read_option(struct loader *loader, const char *option, const char *const *values, size_t count,
                 void (*read)(struct loader *, const struct node *))
{
    struct node *items = allocated(loader, calloc(count, sizeof *items));
    if (items == NULL)
        return;

    bool complete = true;
    for (size_t i = 0; i < count; i++) {
        items[i].type = JSON_STRING;
        items[i].scalar = allocated(loader, json_string_nocheck(values[i]));
        items[i].next = i + 1 < count ? &items[i + 1] : NULL;
        complete = complete && items[i].scalar != NULL;
    }
    if (complete) {
        const struct node list = {.type = JSON_ARRAY, .first = items, .count = count};
        const char *origin = loader->origin;
        loader->origin = option;
        read(loader, &list);
        loader->origin = origin;
    }
    for (size_t i = 0; i < count; i++)
        json_decref(items[i].scalar);
    free(items);
}
