/* Turns a file or command-line values into nodes. */
#include "loader.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Room for some 200,000 names, and a bound on what a wrong path such as /dev/zero costs. */
enum { FILE_MIB_MAX = 4, FILE_SIZE_MAX = FILE_MIB_MAX << 20 };

static const char utf8_mark[] = "\xef\xbb\xbf";

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* JSON opens with an ASCII character, so a wide encoding shows even without a byte-order mark. */
static bool is_wide(const char *text, size_t size)
{
    return starts_with(text, "\xff\xfe") || starts_with(text, "\xfe\xff") ||
           (size >= 2 && (text[0] == '\0') != (text[1] == '\0')) ||
           (size >= 4 && text[0] == '\0' && text[3] != '\0');
}

/* Names the usual causes of a syntax error whose token ends before `text[end]`. */
static const char *syntax_hint(const json_error_t *error, const char *text, size_t end)
{
    if (json_error_code(error) == json_error_invalid_utf8)
        return "; the file is not UTF-8: save it as UTF-8";
    if (json_error_code(error) == json_error_null_character)
        return "; no value may hold a zero byte";
    if (json_error_code(error) == json_error_premature_end_of_input)
        return "; the file ends before all quotes and brackets are closed";
    if (end == 0)
        return "";
    char last = text[--end];
    if (last == '/' || last == '#')
        return "; JSON has no comments";
    if (last == '`')
        return "; remove the Markdown fence around the policy";
    if (last == '\'')
        return "; text goes in double quotes";
    if ((unsigned char)last >= 0x80)
        return "; use plain ASCII quotes and spaces, not typographic ones";
    while (end > 0 && strchr(" \t\r\n", text[end - 1]) != NULL)
        end--;
    if ((last == ']' || last == '}') && end > 0 && text[end - 1] == ',')
        return "; remove the comma after the last item";
    return "";
}

/* Counts as the document does: a line ends with LF, CRLF or CR. */
static unsigned line_at(const char *text, size_t offset)
{
    unsigned line = 1;
    for (size_t i = 0; i < offset; i++) {
        if (text[i] == '\n' || (text[i] == '\r' && text[i + 1] != '\n'))
            line++;
    }
    return line;
}

static void report_syntax(struct loader *loader, json_error_t *error, const char *text)
{
    size_t end = error->position > 0 ? (size_t)error->position : 0;
    const struct node place = {.line = line_at(text, end)};
    const char *hint = syntax_hint(error, text, end);

    /* jansson's message repeats bytes of the file. */
    for (char *at = error->text; *at != '\0'; at++) {
        if (*at < ' ' || *at > '~')
            *at = '?';
    }
    report(loader, &place, "invalid JSON at column %d: %s%s", error->column, error->text, hint);
}

struct node *read_json(struct loader *loader, const char *text, size_t size)
{
    json_error_t error;

    if (is_wide(text, size)) {
        report(loader, NULL, "the file is UTF-16 or UTF-32; save it as UTF-8");
        return NULL;
    }
    if (starts_with(text, utf8_mark)) {
        text += strlen(utf8_mark);
        size -= strlen(utf8_mark);
    }
    if (strlen(text) < size) {
        const struct node place = {.line = line_at(text, strlen(text))};
        report(loader, &place, "the file holds a zero byte; a policy is JSON text in UTF-8");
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

/* Reads to the end, or until the limit is passed. NULL if memory ran out. */
static char *read_text(FILE *file, size_t *size)
{
    char *text = NULL;

    for (size_t capacity = BUFSIZ;; capacity *= 2) {
        char *larger = realloc(text, capacity + 1);
        if (larger == NULL) {
            free(text);
            return NULL;
        }
        text = larger;
        *size += fread(text + *size, 1, capacity - *size, file);
        if (*size < capacity || *size > FILE_SIZE_MAX) {
            text[*size] = '\0';
            return text;
        }
    }
}

static struct node *read_stream(struct loader *loader, FILE *file)
{
    struct node *root = NULL;
    size_t size = 0;
    char *text = read_text(file, &size);

    if (text == NULL || ferror(file))
        report(loader, NULL, "cannot read the file: %s", strerror(errno));
    else if (size > FILE_SIZE_MAX)
        report(loader, NULL, "the file is too large; allowed: %d MiB", FILE_MIB_MAX);
    else
        root = read_json(loader, text, size);
    free(text);
    return root;
}

struct node *read_json_file(struct loader *loader, const char *path)
{
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        report(loader, NULL, "cannot read the file: %s", strerror(errno));
        return NULL;
    }
    struct node *root = read_stream(loader, file);
    fclose(file);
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
