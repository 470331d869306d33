/* Writes fields as key=value text or as JSON, with escapes, within the length of a line. */
#include "log_format.h"

#include <string.h>

/* Kept free at the end of a body: enough for one escape and the end of a cut value, or for one
 * number with its punctuation. */
enum { BODY_MARGIN = 32 };

static const char *const level_names[] = {
    [LEVEL_ERROR] = "error",
    [LEVEL_WARNING] = "warning",
    [LEVEL_INFO] = "info",
    [LEVEL_DEBUG] = "debug",
};

/* Each put_ function returns the end of what it wrote. The callers see to the room. */
static char *put_string(char *out, const char *string)
{
    return mempcpy(out, string, strlen(string));
}

static char *put_number(char *out, uint64_t number, size_t min_digits)
{
    char digits[sizeof "18446744073709551615"];
    size_t count = 0;
    do {
        digits[count++] = (char)('0' + number % 10);
        number /= 10;
    } while (number != 0 || count < min_digits);
    while (count > 0)
        *out++ = digits[--count];
    return out;
}

static char *put_key(char *out, enum log_format format, const char *key)
{
    bool json = format == LOG_FORMAT_JSON;
    out = put_string(out, json ? ",\"" : " ");
    out = put_string(out, key);
    return put_string(out, json ? "\":" : "=");
}

static char *put_escaped(char *out, enum log_format format, unsigned char byte)
{
    static const char hex[] = "0123456789abcdef";
    if (byte < ' ' || byte > '~') {
        out = put_string(out, format == LOG_FORMAT_JSON ? "\\u00" : "\\x");
        *out++ = hex[byte >> 4];
        *out++ = hex[byte & 15];
        return out;
    }
    if (byte == '"' || byte == '\\')
        *out++ = '\\';
    *out++ = (char)byte;
    return out;
}

static bool needs_quotes(const char *text)
{
    for (const unsigned char *byte = (const unsigned char *)text; *byte != 0; byte++) {
        if (*byte <= ' ' || *byte > '~' || *byte == '"' || *byte == '\\' || *byte == '=')
            return true;
    }
    return *text == 0;
}

static char *put_text(char *out, const char *limit, enum log_format format, const char *text)
{
    bool quoted = format == LOG_FORMAT_JSON || needs_quotes(text);
    if (quoted)
        *out++ = '"';
    while (*text != 0 && out < limit)
        out = put_escaped(out, format, (unsigned char)*text++);
    if (*text != 0)
        out = put_string(out, "...");
    if (quoted)
        *out++ = '"';
    return out;
}

static char *put_fields(char *out, const char *limit, enum log_format format,
                        const struct log_field *fields, size_t count)
{
    for (size_t i = 0; i < count && (ptrdiff_t)strlen(fields[i].key) < limit - out; i++) {
        out = put_key(out, format, fields[i].key);
        if (fields[i].text != NULL)
            out = put_text(out, limit, format, fields[i].text);
        else
            out = put_number(out, fields[i].number, 1);
    }
    return out;
}

/* RFC 3339 in UTC, to the millisecond. */
static char *put_time(char *out, struct timespec time)
{
    struct tm utc = {0};
    gmtime_r(&time.tv_sec, &utc);
    const int parts[] = {utc.tm_year + 1900, utc.tm_mon + 1, utc.tm_mday,
                         utc.tm_hour,        utc.tm_min,     utc.tm_sec};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        out = put_number(out, (unsigned)parts[i], 2);
        *out++ = "--T::."[i];
    }
    out = put_number(out, (uint64_t)time.tv_nsec / 1000000, 3);
    *out++ = 'Z';
    return out;
}

struct log_body log_format_body(char out[LOG_BODY_MAX], enum log_format format,
                                enum log_level level, const char *event,
                                const struct log_field *fields, size_t count)
{
    const char *limit = out + LOG_BODY_MAX - BODY_MARGIN;
    const struct log_field heading[] = {LOG_TEXT("level", level_names[level]),
                                        LOG_TEXT("event", event)};
    char *end = put_fields(out, limit, format, heading, sizeof heading / sizeof *heading);
    end = put_fields(end, limit, format, fields, count);
    return (struct log_body){.text = out, .length = (size_t)(end - out)};
}

size_t log_format_line(char out[LOG_LINE_MAX], enum log_format format, struct timespec time,
                       struct log_body body, uint64_t repeats)
{
    bool json = format == LOG_FORMAT_JSON;
    char *end = put_string(out, json ? "{\"time\":\"" : "time=");
    end = put_time(end, time);
    end = put_string(end, json ? "\"" : "");
    end = mempcpy(end, body.text, body.length);
    if (repeats != 0)
        end = put_number(put_key(end, format, "repeats"), repeats, 1);
    end = put_string(end, json ? "}\n" : "\n");
    return (size_t)(end - out);
}

enum log_level log_line_level(const char *line, size_t length)
{
    const char *word =
        (const char *)memmem(line, length, "level", strlen("level")) + strlen("level");
    enum log_level level = LEVEL_ERROR;

    word += strspn(word, "\":=");
    while (level < LEVEL_DEBUG && *word != *level_names[level])
        level++;
    return level;
}
