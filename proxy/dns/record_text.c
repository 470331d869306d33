/* Converts one record from and to zone-file text, and refuses what ldns would misread. */
#include "dnsweir/dns/presentation.h"

#include "dnsweir/dns/typed_name.h"

#include <ldns/ldns.h>
#include <stdlib.h>

enum { TTL_MAX = INT32_MAX };

/* ldns takes a name's bytes as they are, so one in Unicode is made again from them. */
static const char *name_from_rdf(struct name *name, const ldns_rdf *field)
{
    const uint8_t *wire = ldns_rdf_data(field);
    char text[DNS_NAME_MAX + 1] = "";
    bool is_ascii = true;

    for (size_t at = 0; wire[at] != 0; at += wire[at] + 1U) {
        for (size_t i = 1; i <= wire[at]; i++) {
            text[at + i - 1] = (char)wire[at + i];
            is_ascii &= wire[at + i] < 0x80;
        }
        text[at + wire[at]] = '.';
    }
    if (!is_ascii)
        return name_from_typed(name, text);
    return name_from_wire(name, wire, ldns_rdf_size(field), &(size_t){0}) ? NULL
                                                                          : "a name is malformed";
}

static const char *write_record(struct writer *out, const ldns_rr *record, bool has_owner)
{
    struct name name = {0};
    const char *wrong = has_owner ? name_from_rdf(&name, ldns_rr_owner(record)) : NULL;

    write8(out, name.size);
    write_bytes(out, name.wire, name.size);
    write16(out, ldns_rr_get_type(record));
    write16(out, DNS_CLASS_IN);
    write32(out, ldns_rr_ttl(record));
    size_t length_at = out->size;
    write16(out, 0);
    for (size_t i = 0; wrong == NULL && i < ldns_rr_rd_count(record); i++) {
        const ldns_rdf *field = ldns_rr_rdf(record, i);
        if (ldns_rdf_get_type(field) != LDNS_RDF_TYPE_DNAME)
            write_bytes(out, ldns_rdf_data(field), ldns_rdf_size(field));
        else if ((wrong = name_from_rdf(&name, field)) == NULL)
            write_bytes(out, name.wire, name.size);
    }
    patch_length(out, length_at);
    return wrong;
}

static const char *why_unusable(const ldns_rr *record)
{
    unsigned type = ldns_rr_get_type(record);
    const ldns_rr_descriptor *layout = ldns_rr_descript((uint16_t)type);

    if (type == 0)
        return "there is no such record type";
    if (type == DNS_TYPE_OPT || type_is_meta(type))
        return "no zone holds records of this type";
    if (ldns_rr_get_class(record) != LDNS_RR_CLASS_IN)
        return "the class can only be IN";
    if (ldns_rr_ttl(record) > TTL_MAX)
        return "the TTL is above 2147483647";
    return layout->_type == type && ldns_rr_rd_count(record) < ldns_rr_descriptor_minimum(layout)
               ? "part of its data is missing"
               : NULL;
}

static const char *next_word(const char *text)
{
    text += strcspn(text, " \t");
    return text + strspn(text, " \t(");
}

static bool starts_with_word(const char *text, const char *word)
{
    return strcspn(text, " \t") == strlen(word) && strncasecmp(text, word, strlen(word)) == 0;
}

/* What follows the owner, up to the type, is a TTL and a class in either order. */
static char *find_type(char *line)
{
    char *at = line + (next_word(line) - line);

    while ((*at >= '0' && *at <= '9') || starts_with_word(at, "IN"))
        at += next_word(at) - at;
    return at;
}

/* ldns wraps such a number round without a word. */
static bool lost_a_number(const ldns_rr *record, const char *data)
{
    const char *port = ldns_rr_get_type(record) == LDNS_RR_TYPE_SVCB ||
                               ldns_rr_get_type(record) == LDNS_RR_TYPE_HTTPS
                           ? strstr(data, " port=")
                           : NULL;

    if (port != NULL && strtoull(port + strlen(" port="), NULL, 10) > UINT16_MAX)
        return true;
    for (size_t i = 0; *data != '\\' && *data != '"' && i < ldns_rr_rd_count(record);
         i++, data = next_word(data)) {
        const ldns_rdf *field = ldns_rr_rdf(record, i);
        ldns_rdf_type type = ldns_rdf_get_type(field);
        bool is_number = type == LDNS_RDF_TYPE_INT8 || type == LDNS_RDF_TYPE_INT16 ||
                         type == LDNS_RDF_TYPE_INT32 || type == LDNS_RDF_TYPE_ALG ||
                         type == LDNS_RDF_TYPE_PERIOD;
        if (is_number && strtoull(data, NULL, 10) >> 8 * ldns_rdf_size(field) != 0)
            return true;
    }
    return false;
}

/* What ldns would take, but not as its writer meant it. */
static const char *why_misread(const char *data)
{
    bool is_quoted = false;

    for (const char *at = data; *at != '\0'; at++) {
        if (*at == '\\' && at[1] != '\0')
            at++;
        else if (*at == '"')
            is_quoted = !is_quoted;
        else if (*at == ';' && !is_quoted)
            return "a semicolon would start a comment; put the text in quotes";
    }
    return NULL;
}

static const char *why_a_name_is_wrong(const ldns_rr *record, const char *data)
{
    for (size_t i = 0; i < ldns_rr_rd_count(record) && *data != '"'; i++, data = next_word(data)) {
        if (ldns_rdf_get_type(ldns_rr_rdf(record, i)) != LDNS_RDF_TYPE_DNAME)
            continue;
        if (starts_with_word(data, "@"))
            return "there is no zone for @ to stand for; write the name out";
        if (memmem(data, strcspn(data, " \t"), "://", strlen("://")) != NULL)
            return "it takes a name, not a URL";
    }
    return NULL;
}

/* Blanks out the class, which ldns takes only after the TTL. False if the TTL is out of range. */
static bool tidy_before_type(char *line, const char *type)
{
    for (char *at = line + (next_word(line) - line); at < type; at += next_word(at) - at) {
        if (starts_with_word(at, "IN"))
            at[0] = at[1] = ' ';
        else if (strtoull(at, NULL, 10) > TTL_MAX)
            return false;
    }
    return true;
}

/* A first word that is no TTL, class or type. */
static bool starts_with_owner(const char *text)
{
    char word[NAME_TEXT_SIZE];

    snprintf(word, sizeof word, "%.*s", (int)strcspn(text, " \t"), text);
    return strchr(word, '.') != NULL || strcmp(word, "@") == 0;
}

const char *record_from_text(struct writer *out, const char *text, uint32_t default_ttl)
{
    ldns_rdf *root = ldns_dname_new_frm_str(".");
    ldns_rr *record = NULL;
    char *line = NULL;

    if (root == NULL || asprintf(&line, "%s%s", starts_with_owner(text) ? "" : "@ ", text) < 0) {
        ldns_rdf_deep_free(root);
        return "out of memory";
    }
    const char *type = find_type(line);
    const char *data = next_word(type);
    const char *wrong =
        tidy_before_type(line, type) ? why_misread(data) : "the TTL is above 2147483647";
    if (wrong == NULL) {
        ldns_status status = ldns_rr_new_frm_str(&record, line, default_ttl, root, NULL);
        wrong = status == LDNS_STATUS_OK ? why_unusable(record) : ldns_get_errorstr_by_id(status);
    }
    if (wrong == NULL)
        wrong = lost_a_number(record, data) ? "a number is out of its range"
                                            : why_a_name_is_wrong(record, data);
    if (wrong == NULL)
        wrong = write_record(out, record, line[0] != '@');
    ldns_rr_free(record);
    ldns_rdf_deep_free(root);
    free(line);
    return wrong;
}

char *record_to_text(const struct name *owner, const struct local_record *record)
{
    size_t size = owner->size + record->rest_size;
    uint8_t *wire = malloc(size);
    ldns_rr *parsed = NULL;
    char *text = NULL;

    if (wire == NULL)
        return NULL;
    memcpy(mempcpy(wire, owner->wire, owner->size), record->rest, record->rest_size);
    if (ldns_wire2rr(&parsed, wire, size, &(size_t){0}, LDNS_SECTION_ANSWER) == LDNS_STATUS_OK)
        text = ldns_rr2str_fmt(ldns_output_format_nocomments, parsed);
    for (char *at = text; at != NULL && *at != '\0'; at++)
        *at = (char)(*at == '\t' ? ' ' : *at == '\n' ? '\0' : *at);
    ldns_rr_free(parsed);
    free(wire);
    return text;
}
