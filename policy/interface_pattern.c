/* Reads interface names and their prefixes, for `intercept` and for rules. */
#include "values.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Stricter than the kernel, because the name goes into firewall rules. Returns what is wrong. */
static const char *pattern_from_text(struct interface_pattern *pattern, const char *text)
{
    size_t length = strlen(text);
    struct prefix address;

    if (length >= IF_NAMESIZE)
        return "it is longer than 15 characters";
    if (prefix_from_text(&address, text) == NULL)
        return "this is an address";
    pattern->is_prefix = length > 0 && strchr("*+", text[length - 1]) != NULL;
    length -= pattern->is_prefix;
    if (length == 0 && pattern->is_prefix)
        return "that would take in the WAN";
    if (length == 0 || text[0] == '-')
        return "no interface has such a name";
    for (size_t i = 0; i < length; i++) {
        if (!isalnum((unsigned char)text[i]) && strchr("._-", text[i]) == NULL)
            return "only letters, digits, dots, hyphens and underscores can be used";
    }
    memcpy(pattern->name, text, length);
    return NULL;
}

size_t read_interfaces(struct loader *loader, const struct node *list,
                       struct interface_pattern **patterns)
{
    size_t count = read_count(loader, list);
    if (count == 0)
        return 0;
    *patterns = allocated(loader, calloc(count, sizeof **patterns));
    if (*patterns == NULL)
        return 0;

    struct interface_pattern *pattern = *patterns;
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        const char *text = node_text(item);
        const char *wrong = text != NULL ? pattern_from_text(pattern++, text) : NULL;
        if (text == NULL || wrong != NULL)
            report_value(loader, item, wrong,
                         "an interface such as \"br-lan\", or the start of one, as in \"vlan*\"");
    }
    return count;
}
