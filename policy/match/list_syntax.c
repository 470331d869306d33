/* Splits a list's line into words, and reads them as domains or in the syntax of hosts files,
 * Adblock, dnsmasq or Unbound. */
#include "dnsweir/policy/match/list_syntax.h"

#include "dnsweir/util/text_file.h"

#include "dnsweir/dns/address.h"
#include "dnsweir/dns/typed_name.h"

#include <string.h>

enum { WORDS_MAX = 1024 };

static char *after(char *text, const char *start)
{
    return strncasecmp(text, start, strlen(start)) == 0 ? text + strlen(start) : NULL;
}

static bool is_among(const char *word, const char *const *words)
{
    while (*words != NULL && strcasecmp(word, *words) != 0)
        words++;
    return *words != NULL;
}

/* False also for an address: no top-level domain is a number. */
static bool read_host_name(struct name *name, const char *text)
{
    bool is_number = true;

    if (strchr(text, '\\') != NULL || name_from_typed(name, text) != NULL)
        return false;
    for (const uint8_t *label = name->wire; *label != 0; label += *label + 1) {
        is_number = true;
        for (const uint8_t *at = label + 1; at <= label + *label; at++) {
            bool is_digit = *at >= '0' && *at <= '9';
            if (!is_digit && (*at < 'a' || *at > 'z') && *at != '-' && *at != '_')
                return false;
            is_number &= is_digit;
        }
    }
    return !is_number;
}

static bool has_one_label(const struct name *name)
{
    return name->wire[name->wire[0] + 1] == 0;
}

static bool take(struct list_parser *parser, const char *text, enum entry_kind kind)
{
    struct name name;
    bool is_name = read_host_name(&name, text);

    if (is_name)
        parser->take(parser, &name, kind);
    return is_name;
}

/* ||name^ and |name^, after @@ for an exception. */
static bool take_filter(struct list_parser *parser, char *text)
{
    bool is_exception = after(text, "@@") != NULL;
    char *rest = text + (is_exception ? strlen("@@") : 0);
    bool is_suffix = after(rest, "||") != NULL;
    char *end = strchr(rest, '^');

    if (*rest != '|' || end == NULL)
        return false;
    *end++ = '\0';
    end += *end == '|';
    bool is_important = strcasecmp(end, "$important") == 0;
    if (*end != '\0' && !is_important)
        return false;
    if (!is_suffix)
        return take(parser, rest + 1,
                    is_exception   ? ENTRY_EXACT_EXCEPTION
                    : is_important ? ENTRY_EXACT_IMPORTANT
                                   : ENTRY_EXACT);
    return take(parser, rest + 2,
                is_exception   ? ENTRY_SUFFIX_EXCEPTION
                : is_important ? ENTRY_IMPORTANT
                               : ENTRY_SUFFIX);
}

/* What follows `address=`, `local=` or `server=`. A server's address forwards, and does not block.
 */
static bool take_dnsmasq(struct list_parser *parser, char *text, bool takes_address)
{
    char *last = strrchr(text, '/');
    bool has_taken = false;

    if (*text != '/' || last == text || (!takes_address && last[1] != '\0'))
        return false;
    *last = '\0';
    for (char *rest = text + 1, *name; (name = strsep(&rest, "/")) != NULL;)
        has_taken |= take(parser, name, ENTRY_SUFFIX);
    return has_taken;
}

static bool take_unbound(struct list_parser *parser, char **words, size_t count)
{
    static const char *const blocking[] = {
        "always_null", "always_nxdomain", "always_refuse", "always_nodata", "always_deny", "refuse",
        "deny",        "static",          "redirect",      "inform_deny",   NULL};

    return count == 3 && is_among(words[2], blocking) && take(parser, words[1], ENTRY_SUFFIX);
}

static bool is_address(char *word)
{
    struct prefix prefix;

    if (strcmp(word, "0") == 0 || strcmp(word, "0.0.0.0") == 0)
        return true;
    word[strchr(word, ':') != NULL ? strcspn(word, "%") : strlen(word)] = '\0';
    return strchr(word, '/') == NULL && prefix_from_text(&prefix, word) == NULL;
}

static bool is_the_hosts_own(const struct name *name)
{
    static const char *const names[] = {"localhost",
                                        "localhost.localdomain",
                                        "local",
                                        "broadcasthost",
                                        "localhost4",
                                        "localhost6",
                                        "localhost4.localdomain4",
                                        "localhost6.localdomain6",
                                        NULL};
    char text[NAME_TEXT_SIZE];

    if (name->wire[1] != 'l' && !has_one_label(name))
        return false;
    name_to_text(name->wire, text);
    return is_among(text, names) || after(text, "ip6-") != NULL;
}

static bool take_hosts(struct list_parser *parser, char **words, size_t count)
{
    bool has_taken = false;

    for (size_t i = 0; i < count; i++) {
        struct name name;
        if (read_host_name(&name, words[i]) && !is_the_hosts_own(&name)) {
            parser->take(parser, &name, ENTRY_EXACT);
            has_taken = true;
        }
    }
    return has_taken;
}

/* A word without a dot is prose, unless it is written `*.word`. */
static bool read_domain(struct name *name, char *word)
{
    char *rest = after(word, "*.");
    return rest != NULL
               ? read_host_name(name, rest)
               : read_host_name(name, word) && !has_one_label(name) && !is_the_hosts_own(name);
}

static bool take_domains(struct list_parser *parser, char **words, size_t count)
{
    struct name name;

    for (size_t i = 1; i < count; i++) {
        if (!read_domain(&name, words[i]))
            return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (!read_domain(&name, words[i]))
            return false;
        parser->take(parser, &name, ENTRY_SUFFIX);
    }
    return true;
}

/* The marks of cosmetic filters: ##, #@#, #?#, #$# and so on. */
static bool is_cosmetic(const char *hash)
{
    const char *second = hash + 1 + strspn(hash + 1, "@?$%");

    if (*second != '#')
        return false;
    second += second[1] == '#' ? 2 : 1;
    return *second != '\0' && *second != '#' && text_space_size(second) == 0;
}

/* In a filter for URLs, a slash and a star begin no comment. */
static bool begins_block_comment(const char *text)
{
    return text[0] == '/' && text[1] == '*' &&
           (text[2] == '\0' || text[2] == '*' || text_space_size(text + 2) > 0 ||
            strstr(text + 2, "*/") != NULL) &&
           text[2] != '/';
}

static size_t separator_size(const char *text)
{
    return *text == ',' || *text == '"' ? 1 : text_space_size(text);
}

/* Returns the start of the next word, or NULL if only comments are left. */
static char *skip_to_word(struct list_parser *parser, char *at, bool is_first)
{
    for (;;) {
        if (parser->in_comment) {
            at = strstr(at, "*/");
            if (at == NULL)
                return NULL;
            parser->in_comment = false;
            at += 2;
        } else if (begins_block_comment(at)) {
            parser->in_comment = true;
            at += 2;
        } else if (separator_size(at) > 0) {
            at += separator_size(at);
        } else {
            bool is_comment = *at == '!' || *at == ';' || (at[0] == '/' && at[1] == '/') ||
                              (*at == '#' && !(is_first && is_cosmetic(at)));
            return *at == '\0' || is_comment ? NULL : at;
        }
    }
}

/* Returns their count, which is more than WORDS_MAX if they do not fit. */
static size_t split_words(struct list_parser *parser, char *at, char *words[WORDS_MAX])
{
    size_t count = 0;

    while ((at = skip_to_word(parser, at, count == 0)) != NULL) {
        char *word = at;
        if (count == WORDS_MAX)
            return count + 1;
        words[count++] = word;
        for (bool has_mark = false;
             *at != '\0' && (separator_size(at) == 0 || (*at == ',' && has_mark)); at++) {
            if (*at == '#' && !has_mark && !is_cosmetic(at) && at[-1] != '/') {
                *at = '\0';
                return count;
            }
            has_mark |= *at == '#' || *at == '$';
        }
        size_t separator = separator_size(at);
        *at = '\0';
        at += separator;
    }
    return count;
}

static bool take_words(struct list_parser *parser, char **words, size_t count)
{
    char *first = words[0];
    char *rest = NULL;

    if (*first == '|' || *first == '@')
        return count == 1 && take_filter(parser, first);
    if (count == 1 && strchr(first, '=') != NULL) {
        if ((rest = after(first, "address=")) != NULL)
            return take_dnsmasq(parser, rest, true);
        rest = after(first, "local=") != NULL ? after(first, "local=") : after(first, "server=");
        return rest != NULL && take_dnsmasq(parser, rest, false);
    }
    if (count > 1 && strcasecmp(first, "local-zone:") == 0)
        return take_unbound(parser, words, count);
    if (count > 1 && is_address(first))
        return take_hosts(parser, words + 1, count - 1);
    return take_domains(parser, words, count);
}

enum line_result list_parse_line(struct list_parser *parser, char *line)
{
    char *words[WORDS_MAX];
    size_t count = split_words(parser, line, words);

    if (count == 0)
        return LINE_EMPTY;
    /* A failed download leaves a page whose text may hold names, its own site's above all. */
    parser->is_web_page |= !parser->has_begun && words[0][0] == '<';
    parser->has_begun = true;
    if (after(words[0], "[adblock") != NULL || (count == 1 && strcmp(words[0], "server:") == 0))
        return LINE_EMPTY;
    return !parser->is_web_page && count <= WORDS_MAX && take_words(parser, words, count)
               ? LINE_TAKEN
               : LINE_SKIPPED;
}
