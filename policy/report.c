/* Writes mistakes and warnings with their file, line and key, and quotes the user's text safely. */
#include "loader.h"

#include <stdarg.h>
#include <string.h>

/* Deeper than any key of the policy. */
enum { PATH_DEPTH_MAX = 16 };

static bool is_control(unsigned char byte)
{
    return byte < ' ' || byte == 0x7f;
}

struct quoted quote(const char *text)
{
    struct quoted quoted;
    char *out = quoted.text;

    *out++ = '"';
    for (size_t i = 0; i < QUOTE_BYTES_MAX && *text != '\0'; i++) {
        unsigned char byte = (unsigned char)*text++;
        if (is_control(byte) || byte >= 0x80) {
            out += snprintf(out, sizeof "\\xff", "\\x%02x", byte);
            continue;
        }
        if (byte == '"' || byte == '\\')
            *out++ = '\\';
        *out++ = (char)byte;
    }
    snprintf(out, sizeof "\"...", "\"%s", *text != '\0' ? "..." : "");
    return quoted;
}

/* A file's name keeps its UTF-8, so that editors can jump to the place. */
static void write_origin(FILE *out, const char *origin)
{
    for (; *origin != '\0'; origin++) {
        if (is_control((unsigned char)*origin))
            fprintf(out, "\\x%02x", (unsigned)*origin);
        else
            fputc(*origin, out);
    }
}

static bool is_plain_key(const char *key)
{
    size_t size = strspn(key, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-");
    return size > 0 && size <= QUOTE_BYTES_MAX && key[size] == '\0';
}

static void write_path(FILE *out, const struct node *node)
{
    const struct node *steps[PATH_DEPTH_MAX];
    size_t depth = 0;

    for (; node->parent != NULL && depth < PATH_DEPTH_MAX; node = node->parent)
        steps[depth++] = node;
    for (size_t left = depth; left > 0; left--) {
        const char *key = node_key(steps[left - 1]);
        if (key == NULL)
            fprintf(out, "[%zu]", steps[left - 1]->index);
        else
            fprintf(out, "%s%s", left < depth ? "." : "",
                    is_plain_key(key) ? key : quote(key).text);
    }
    if (depth > 0)
        fputs(": ", out);
}

__attribute__((format(printf, 5, 0))) static void write_line(FILE *out, const char *origin,
                                                             const struct node *node,
                                                             const char *kind, const char *format,
                                                             va_list arguments)
{
    write_origin(out, origin);
    if (node != NULL && node->line != 0) {
        fprintf(out, ":%u: %s", node->line, kind);
        write_path(out, node);
    } else {
        fprintf(out, ": %s", kind);
    }
    vfprintf(out, format, arguments);
    fputc('\n', out);
}

void report(struct loader *loader, const struct node *node, const char *format, ...)
{
    va_list arguments;

    loader->mistakes++;
    va_start(arguments, format);
    write_line(loader->errors, loader->origin, node, "", format, arguments);
    va_end(arguments);
}

void warn(struct loader *loader, const struct node *node, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    write_line(loader->warnings, loader->origin, node, "warning: ", format, arguments);
    va_end(arguments);
}

static struct quoted describe(const struct node *node)
{
    static const char *const words[] = {
        [JSON_OBJECT] = "{...}", [JSON_ARRAY] = "[...]", [JSON_TRUE] = "true",
        [JSON_FALSE] = "false",  [JSON_NULL] = "null",
    };
    struct quoted value;

    if (node->type == JSON_STRING)
        return quote(node_text(node));
    if (json_is_number(node->scalar))
        snprintf(value.text, sizeof value.text, "%.15g", json_number_value(node->scalar));
    else if (node->type == JSON_ARRAY && node->count == 0)
        snprintf(value.text, sizeof value.text, "[]");
    else
        snprintf(value.text, sizeof value.text, "%s", words[node->type]);
    return value;
}

void report_value(struct loader *loader, const struct node *node, const char *wrong,
                  const char *allowed)
{
    report(loader, node, "bad value %s%s%s; allowed: %s", describe(node).text,
           wrong != NULL ? ": " : "", wrong != NULL ? wrong : "", allowed);
}

void *allocated(struct loader *loader, void *memory)
{
    if (memory == NULL)
        report(loader, NULL, "out of memory");
    return memory;
}
