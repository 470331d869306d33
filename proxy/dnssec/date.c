/* Parses the RFC 3339 times of anchor files and of the command line. */
#include "dnsweir/dnssec/anchor_file.h"

#include <string.h>
#include <time.h>

/* Takes what `form` describes, in which 9 stands for a digit. */
static bool take(const char **text, const char *form, int *numbers)
{
    const char *at = *text;

    for (*numbers = 0; *form != '\0'; form++, at++) {
        if (*form == '9' ? *at < '0' || *at > '9' : *at != *form)
            return false;
        if (*form == '9')
            *numbers = 10 * *numbers + (*at - '0');
        else
            *++numbers = 0;
    }
    *text = at;
    return true;
}

/* In seconds east of UTC. */
static bool take_offset(const char *text, int *offset)
{
    int sign = *text == '-' ? -1 : 1;
    int parts[2];

    *offset = 0;
    if (*text == '\0' || strcasecmp(text, "Z") == 0)
        return true;
    if (strchr("+-", *text++) == NULL || !take(&text, "99:99", parts))
        return false;
    *offset = sign * (parts[0] * 3600 + parts[1] * 60);
    return *text == '\0' && parts[0] < 24 && parts[1] < 60;
}

bool time_from_text(const char *text, int64_t *time)
{
    int date[3];
    int clock[3] = {0};
    int offset = 0;

    if (!take(&text, "9999-99-99", date))
        return false;
    if (*text != '\0' && (strchr("Tt ", *text++) == NULL || !take(&text, "99:99:99", clock)))
        return false;
    if (text[0] == '.' && text[1] >= '0' && text[1] <= '9')
        text += 1 + strspn(text + 1, "0123456789");

    /* timegm moves a day that does not exist into the next month. */
    struct tm day = {.tm_year = date[0] - 1900, .tm_mon = date[1] - 1, .tm_mday = date[2]};
    int64_t midnight = timegm(&day);
    if (!take_offset(text, &offset) || day.tm_mon != date[1] - 1 || day.tm_mday != date[2] ||
        clock[0] > 23 || clock[1] > 59 || clock[2] > 60)
        return false;
    *time = midnight + (clock[0] * 3600 + clock[1] * 60 + clock[2] - offset);
    return true;
}
