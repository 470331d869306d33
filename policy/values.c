/* Reads objects, numbers, words, names, paths and prefixes from nodes, and reports bad ones. */
#include "values.h"

#include "dnsweir/dns/typed_name.h"
#include "dnsweir/util/json_parse.h"

#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { DURATION_MIN_MS = 100, IDENTIFIER_MAX = 64, ALLOWED_SIZE = 80 };

struct object object_open(struct loader *loader, const struct node *node)
{
    if (node != NULL && node->type != JSON_OBJECT) {
        report_value(loader, node, NULL, "an object, {...}");
        node = NULL;
    }
    return (struct object){.loader = loader, .node = node};
}

const struct node *object_get(struct object *object, const char *key)
{
    assert(object->key_count < sizeof object->keys / sizeof *object->keys);
    object->keys[object->key_count++] = key;
    return node_member(object->node, key);
}

const struct node *object_require(struct object *object, const char *key, const char *allowed)
{
    const struct node *member = object_get(object, key);
    if (member == NULL && object->node != NULL)
        report(object->loader, object->node, "missing key \"%s\"; allowed: %s", key, allowed);
    return member;
}

bool report_if_repeated(struct loader *loader, const struct node *member)
{
    const struct node *first = node_member(member->parent, node_key(member));
    if (first != member)
        report(loader, member, "duplicate key, first on line %u; keep only one", first->line);
    return first != member;
}

static bool is_known(const struct object *object, const char *key)
{
    for (size_t i = 0; i < object->key_count; i++) {
        if (strcasecmp(object->keys[i], key) == 0)
            return true;
    }
    return false;
}

static void report_unknown(const struct object *object, const struct node *member)
{
    struct choices keys = {.typed = node_key(member)};

    for (size_t i = 0; i < object->key_count; i++)
        choices_add(&keys, object->keys[i], object->keys[i]);
    report(object->loader, member, "unknown key%s%s; allowed: %s", keys.hint[0] != '\0' ? ": " : "",
           keys.hint, keys.text);
}

void object_close(const struct object *object)
{
    if (object->node == NULL)
        return;
    for (const struct node *member = object->node->first; member != NULL; member = member->next) {
        if (is_known(object, node_key(member)))
            report_if_repeated(object->loader, member);
        else
            report_unknown(object, member);
    }
}

size_t read_count(struct loader *loader, const struct node *list)
{
    if (list != NULL && items_count(list) == 0)
        report_value(loader, list, "the list is empty", "one value, or a list of one or more");
    return items_count(list);
}

bool node_to_bool(const struct node *node, bool *value)
{
    const char *text = node_text(node) != NULL ? node_text(node) : "";
    bool is_true = node->type == JSON_TRUE || strcasecmp(text, "true") == 0;

    if (!is_true && node->type != JSON_FALSE && strcasecmp(text, "false") != 0)
        return false;
    *value = is_true;
    return true;
}

void read_bool(struct loader *loader, const struct node *node, bool *value)
{
    if (node == NULL || node_to_bool(node, value))
        return;
    struct choices words = {.typed = node_text(node)};
    choices_add(&words, "true", "true");
    choices_add(&words, "false", "false");
    report_value(loader, node, choices_hint(&words, NULL), words.text);
}

/* NAN, which lies in no range, for what is no number. */
static double number_of(const struct node *node)
{
    json_t *quoted = node_text(node) != NULL ? json_parse(node_text(node), strlen(node_text(node)),
                                                          JSON_DECODE_ANY, NULL)
                                             : NULL;
    const json_t *value = quoted != NULL ? quoted : node->scalar;
    double number = json_is_number(value) ? json_number_value(value) : NAN;

    json_decref(quoted);
    return number;
}

static const char *why_no_number(const struct node *node)
{
    return node->type == JSON_STRING && isnan(number_of(node))
               ? "a number has no unit, and no separator but a decimal point"
               : NULL;
}

bool node_to_number(const struct node *node, uint32_t min, uint32_t max, uint32_t *value)
{
    double number = number_of(node);

    if (!(number >= min && number <= max && number == (uint32_t)number))
        return false;
    *value = (uint32_t)number;
    return true;
}

void read_number(struct loader *loader, const struct node *node, uint32_t min, uint32_t max,
                 uint32_t *value)
{
    char allowed[ALLOWED_SIZE];

    if (node == NULL || node_to_number(node, min, max, value))
        return;
    snprintf(allowed, sizeof allowed, "a whole number from %u to %u", min, max);
    report_value(loader, node, why_no_number(node), allowed);
}

static void read_seconds(struct loader *loader, const struct node *node, bool zero, uint32_t max_ms,
                         uint32_t *ms)
{
    const double min = DURATION_MIN_MS / 1000.0;
    const double max = max_ms / 1000.0;
    char allowed[ALLOWED_SIZE];

    if (node == NULL)
        return;
    double seconds = number_of(node);
    if ((seconds >= min && seconds <= max) || (zero && seconds == 0)) {
        *ms = ((uint32_t)(seconds * 10000) + 5) / 10;
        return;
    }
    snprintf(allowed, sizeof allowed, "%sseconds from %g to %g", zero ? "0, or " : "", min, max);
    report_value(loader, node, why_no_number(node), allowed);
}

void read_duration(struct loader *loader, const struct node *node, uint32_t max_ms, uint32_t *ms)
{
    read_seconds(loader, node, false, max_ms, ms);
}

void read_duration_or_zero(struct loader *loader, const struct node *node, uint32_t max_ms,
                           uint32_t *ms)
{
    read_seconds(loader, node, true, max_ms, ms);
}

unsigned read_word(struct loader *loader, const struct node *node, const char *const *words,
                   unsigned fallback)
{
    if (node == NULL)
        return fallback;
    const char *text = node_text(node);
    struct choices allowed = {.typed = text};
    for (unsigned i = 0; words[i] != NULL; i++) {
        if (text != NULL && strcasecmp(text, words[i]) == 0)
            return i;
        choices_add(&allowed, words[i], words[i]);
    }
    report_value(loader, node, choices_hint(&allowed, NULL), allowed.text);
    return fallback;
}

bool read_action(struct loader *loader, const struct node *node, bool is_in_rule,
                 enum action *action)
{

    const char *words[ACTION_COUNT + 1] = {0};

    for (unsigned i = 0; i < ACTION_COUNT && (!is_in_rule || actions[i].is_for_rules); i++)
        words[i] = action_to_text((enum action)i);
    unsigned index = read_word(loader, node, words, ACTION_COUNT);
    if (index != ACTION_COUNT)
        *action = (enum action)index;
    return index != ACTION_COUNT;
}

/* Catches text that is a legal name on the wire, but would never match what its writer meant. */
static const char *why_no_name(const char *text)
{
    struct prefix prefix;

    if (prefix_from_text(&prefix, text) == NULL)
        return "this is an address; clients go in \"client\", reverse zones end in .arpa";
    /* Only classless reverse zones (RFC 2317) have a slash. */
    if (strchr(text, '/') != NULL && strcasestr(text, ".in-addr.arpa") == NULL)
        return "write the name alone, not a URL or a filter";
    for (; *text != '\0'; text++) {
        if (*text == '\\' && text[1] != '\0')
            text++;
        else if (*text == '*')
            return "there are no wildcards; \"suffix\" matches a name and all below it";
        else if ((unsigned char)*text <= ' ' || *text == ',' || *text == ';')
            return "it holds a space or separator; several names go in a list";
        else if (strchr(":|^@#\"'", *text) != NULL)
            return "write the name alone, not a URL or a filter";
    }
    return NULL;
}

bool read_name(struct loader *loader, const struct node *node, struct name *name)
{
    const char *text = node_text(node);
    const char *wrong = NULL;

    if (text != NULL) {
        wrong = why_no_name(text);
        if (wrong == NULL)
            wrong = name_from_typed(name, text);
        if (wrong == NULL)
            return true;
    }
    report_value(loader, node, wrong, "a domain name such as \"example.com\"");
    return false;
}

bool read_path(struct loader *loader, const struct node *node, struct path *path)
{
    const char *text = node_text(node);
    const char *policy = loader->source->path != NULL ? loader->source->path : "";
    const char *slash = strrchr(policy, '/');

    if (text != NULL && *text != '\0') {
        int folder_size = *text != '/' && slash != NULL ? (int)(slash - policy) + 1 : 0;
        if (snprintf(path->text, PATH_MAX, "%.*s%s", folder_size, policy, text) < PATH_MAX)
            return true;
    }
    report_value(loader, node, NULL, "the path of a file");
    return false;
}

size_t read_prefixes(struct loader *loader, const struct node *list, struct prefix **prefixes)
{
    size_t count = read_count(loader, list);
    if (count == 0)
        return 0;
    *prefixes = allocated(loader, calloc(count, sizeof **prefixes));
    if (*prefixes == NULL)
        return 0;

    struct prefix *prefix = *prefixes;
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        const char *text = node_text(item);
        const char *wrong = text != NULL ? prefix_from_text(prefix++, text) : NULL;
        if (text == NULL || wrong != NULL)
            report_value(loader, item, wrong,
                         "an address, or a prefix such as \"192.168.1.0/24\" or \"fd00::/8\"");
    }
    return count;
}

bool is_identifier(const char *text)
{
    if (text == NULL || *text == '\0' || strlen(text) > IDENTIFIER_MAX)
        return false;
    for (; *text != '\0'; text++) {
        if ((unsigned char)*text < ' ' || *text == 0x7f)
            return false;
    }
    return true;
}
