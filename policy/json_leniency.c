/* Blanks out comments, trailing commas and odd spaces in one pass, and bounds the nesting. */
#include "json_leniency.h"

#include "dnsweir/util/text_file.h"

#include <string.h>

_Static_assert(JSON_DEPTH_MAX == 32, "the message below states the limit");

/* The length of the comment or space at `text`: 0 if there is none, -1 if it never ends. */
static ptrdiff_t filler_size(const char *text)
{
    if (text[0] == '/' && text[1] == '/')
        return (ptrdiff_t)strcspn(text, "\n");
    if (text[0] != '/' || text[1] != '*')
        return (ptrdiff_t)text_space_size(text);
    const char *end = strstr(text + 2, "*/");
    return end != NULL ? end + 2 - text : -1;
}

static char *blank(char *text, ptrdiff_t size)
{
    for (; size > 0; size--, text++)
        *text = *text == '\n' ? '\n' : ' ';
    return text;
}

static char *skip_string(char *at)
{
    for (at++; *at != '\0' && *at != '"' && *at != '\n'; at++)
        at += *at == '\\' && at[1] != '\0';
    return at + (*at == '"');
}

const char *json_make_strict(char *text, size_t *offset)
{
    char *comma = NULL; /* the last token, if it is a comma after a value */
    char last = '[';
    int depth = 0;

    for (char *at = text; *at != '\0';) {
        ptrdiff_t filler = filler_size(at);
        *offset = (size_t)(at - text);
        if (filler < 0)
            return "this comment is never closed with */";
        if (filler > 0) {
            at = blank(at, filler);
            continue;
        }
        if ((*at == '[' || *at == '{') && ++depth > JSON_DEPTH_MAX)
            return "the nesting is too deep; allowed: a depth of 32";
        if (*at == ']' || *at == '}') {
            depth--;
            if (comma != NULL)
                *comma = ' ';
        }
        comma = *at == ',' && strchr("[{,:", last) == NULL ? at : NULL;
        last = *at;
        at = *at == '"' ? skip_string(at) : at + 1;
    }
    return NULL;
}
