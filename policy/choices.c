/* Lists the allowed words for a message, and finds the one nearest to what was typed. */
#include "loader.h"

#include <ctype.h>
#include <string.h>

enum { WORD_MAX = 64 };

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Letters added, left out, changed or swapped. Both words have at most WORD_MAX. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t rows[3][WORD_MAX + 1] = {{0}};
    size_t a_size = strlen(a);
    size_t b_size = strlen(b);

    for (size_t i = 0; i <= a_size; i++) {
        size_t *row = rows[i % 3];
        const size_t *above = rows[(i + 2) % 3];
        for (size_t j = 0; j <= b_size; j++) {
            if (i == 0 || j == 0) {
                row[j] = i + j;
                continue;
            }
            row[j] =
                least(least(above[j], row[j - 1]) + 1, above[j - 1] + !same(a[i - 1], b[j - 1]));
            if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
                row[j] = least(row[j], rows[(i + 1) % 3][j - 2] + 1);
        }
    }
    return rows[a_size % 3][b_size];
}

static void consider_as_hint(struct choices *choices, const char *word)
{
    if (choices->typed == NULL || strlen(choices->typed) > WORD_MAX || strlen(word) > WORD_MAX)
        return;
    size_t distance = edit_distance(choices->typed, word);
    size_t longer = strlen(word) > strlen(choices->typed) ? strlen(word) : strlen(choices->typed);
    if (5 * distance > 2 * longer || (choices->hint[0] != '\0' && distance >= choices->distance))
        return;
    choices->distance = distance;
    snprintf(choices->hint, sizeof choices->hint, "did you mean %.*s?", WORD_MAX + 2,
             quote(word).text);
}

void choices_add(struct choices *choices, const char *word, const char *shown)
{
    size_t used = strlen(choices->text);
    size_t room = sizeof choices->text - used;

    consider_as_hint(choices, word);
    if (choices->full || shown == NULL)
        return;
    if (strlen(shown) + sizeof ", , ..." > room) {
        choices->full = true;
        shown = "...";
    }
    snprintf(choices->text + used, room, "%s%s", used > 0 ? ", " : "", shown);
}

const char *choices_hint(const struct choices *choices, const char *otherwise)
{
    return choices->hint[0] != '\0' ? choices->hint : otherwise;
}
