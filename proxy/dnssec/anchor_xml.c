/* Reads IANA's root-anchors.xml (RFC 9718) with expat, and takes the keys that are valid. */
#include "anchor_forms.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/util/decimal.h"
#include "dnsweir/util/text_file.h"

#include <expat.h>
#include <sodium.h>
#include <stdlib.h>

enum { DEPTH_MAX = 8, ENTRIES_MAX = 64, TEXT_MAX = 4096 };
enum { IN_DOCUMENT = 1, IN_TRUST_ANCHOR = 2, IN_KEY_DIGEST = 3 };
enum field { KEY_TAG, ALGORITHM, DIGEST_TYPE, DIGEST, PUBLIC_KEY, FLAGS, FIELDS };
enum { REQUIRED_FIELDS = (1 << PUBLIC_KEY) - 1, KEY_FIELDS = 1 << PUBLIC_KEY | 1 << FLAGS };

static const char spaces[] = " \t\r\n";

struct key_digest {
    int64_t from;
    int64_t until;
    unsigned fields;
    struct ds ds;
    size_t key_size;
    uint8_t key[ANCHOR_KEY_SIZE_MAX];
};

struct parsing {
    struct anchor_file *file;
    XML_Parser parser;
    unsigned depth;
    struct name zone; /* of size 0 until it is read */
    struct key_digest *open;
    size_t count;
    struct key_digest entries[ENTRIES_MAX];
    size_t text_size;
    char text[TEXT_MAX];
};

/* Takes NULL for no mistake. */
static void reject(struct parsing *parsing, const char *mistake)
{
    if (mistake == NULL || parsing->file->mistake != NULL)
        return;
    parsing->file->mistake = mistake;
    parsing->file->line = (unsigned)XML_GetCurrentLineNumber(parsing->parser);
    XML_StopParser(parsing->parser, XML_FALSE);
}

static const char *open_entry(struct parsing *parsing, const char **attributes)
{
    bool has_start = false;

    if (parsing->count == ENTRIES_MAX)
        return "it has more than 64 KeyDigest elements";
    parsing->open = &parsing->entries[parsing->count++];
    parsing->open->until = INT64_MAX;
    for (; *attributes != NULL; attributes += 2) {
        bool is_start = strcmp(*attributes, "validFrom") == 0;
        int64_t *date = is_start ? &parsing->open->from : &parsing->open->until;
        if (!is_start && strcmp(*attributes, "validUntil") != 0)
            continue;
        if (!time_from_text(attributes[1], date))
            return "validFrom or validUntil is no date such as 2017-02-02T00:00:00+00:00";
        has_start |= is_start;
        if (*date > parsing->file->latest)
            parsing->file->latest = *date;
        if (is_start && *date > parsing->file->latest_start)
            parsing->file->latest_start = *date;
    }
    return has_start ? NULL : "KeyDigest has no validFrom";
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct parsing *parsing = context;

    parsing->text_size = 0;
    if (++parsing->depth > DEPTH_MAX)
        reject(parsing, "its elements are nested too deeply");
    else if (parsing->depth == IN_DOCUMENT && strcmp(name, "TrustAnchor") != 0)
        reject(parsing, "it is XML or HTML, but no TrustAnchor");
    else if (parsing->depth == IN_TRUST_ANCHOR && strcmp(name, "KeyDigest") == 0)
        reject(parsing, open_entry(parsing, attributes));
}

static void on_text(void *context, const char *text, int size)
{
    struct parsing *parsing = context;

    if (parsing->text_size + (size_t)size >= sizeof parsing->text) {
        reject(parsing, "an element's text is too long");
        return;
    }
    memcpy(parsing->text + parsing->text_size, text, (size_t)size);
    parsing->text_size += (size_t)size;
}

static bool store_number(uint8_t *field, size_t size, const char *text)
{
    uint32_t number = 0;

    if (!decimal_from_text(text, size == 2 ? UINT16_MAX : UINT8_MAX, &number))
        return false;
    if (size == 2)
        store16(field, number);
    else
        *field = (uint8_t)number;
    return true;
}

static const char *read_field(struct key_digest *entry, enum field field, const char *text)
{
    switch (field) {
    case KEY_TAG:
        return store_number(entry->ds.data, 2, text) ? NULL : "KeyTag is no number from 0 to 65535";
    case ALGORITHM:
        return store_number(entry->ds.data + DS_ALGORITHM, 1, text)
                   ? NULL
                   : "Algorithm is no number from 0 to 255";
    case DIGEST_TYPE:
        return store_number(entry->ds.data + DS_DIGEST_TYPE, 1, text)
                   ? NULL
                   : "DigestType is no number from 0 to 255";
    case FLAGS:
        return store_number(entry->key, 2, text) ? NULL : "Flags is no number from 0 to 65535";
    case PUBLIC_KEY:
        return sodium_base642bin(entry->key + KEY_HEADER_SIZE, sizeof entry->key - KEY_HEADER_SIZE,
                                 text, strlen(text), spaces, &entry->key_size, NULL,
                                 sodium_base64_VARIANT_ORIGINAL) == 0
                   ? NULL
                   : "PublicKey is no key in base64";
    default:
        break;
    }
    uint8_t digest[TEXT_MAX / 2];
    size_t size = 0;
    if (sodium_hex2bin(digest, sizeof digest, text, strlen(text), spaces, &size, NULL) != 0)
        return "Digest is not hexadecimal";
    /* One of an unknown type may be longer. It is skipped anyway. */
    entry->ds.size = KEY_HEADER_SIZE + (size <= DS_SIZE_MAX - KEY_HEADER_SIZE ? size : 0);
    memcpy(entry->ds.data + KEY_HEADER_SIZE, digest, entry->ds.size - KEY_HEADER_SIZE);
    return NULL;
}

static const char *close_field(struct key_digest *entry, const char *name, const char *text)
{
    static const char *const names[FIELDS] = {"KeyTag", "Algorithm", "DigestType",
                                              "Digest", "PublicKey", "Flags"};

    for (enum field field = 0; field < FIELDS; field++) {
        if (strcmp(name, names[field]) != 0)
            continue;
        if ((entry->fields & 1U << field) != 0)
            return "KeyDigest has the same element twice";
        entry->fields |= 1U << field;
        return read_field(entry, field, text);
    }
    return NULL;
}

static const char *close_entry(const struct key_digest *entry)
{
    size_t size = digest_size(entry->ds.data[DS_DIGEST_TYPE]);

    if ((entry->fields & REQUIRED_FIELDS) != REQUIRED_FIELDS)
        return "KeyDigest needs KeyTag, Algorithm, DigestType and Digest";
    if ((entry->fields & KEY_FIELDS) != 0 && (entry->fields & KEY_FIELDS) != KEY_FIELDS)
        return "PublicKey and Flags go together";
    return size == 0 || entry->ds.size == KEY_HEADER_SIZE + size
               ? NULL
               : "Digest has the wrong length for its type";
}

static char *trimmed_text(struct parsing *parsing)
{
    parsing->text[parsing->text_size] = '\0';
    parsing->text_size = 0;
    for (char *at = parsing->text; (at = strchr(at, '\n')) != NULL;)
        *at = ' ';
    return text_trim(parsing->text);
}

static void on_end(void *context, const char *name)
{
    struct parsing *parsing = context;
    const char *text = trimmed_text(parsing);

    if (parsing->depth == IN_KEY_DIGEST && parsing->open != NULL) {
        reject(parsing, close_field(parsing->open, name, text));
    } else if (parsing->depth == IN_TRUST_ANCHOR && parsing->open != NULL) {
        reject(parsing, close_entry(parsing->open));
        parsing->open = NULL;
    } else if (parsing->depth == IN_TRUST_ANCHOR && strcmp(name, "Zone") == 0 &&
               (parsing->zone.size != 0 || name_from_text(&parsing->zone, text) != NULL)) {
        reject(parsing, "it needs one Zone, with a domain name");
    }
    parsing->depth--;
}

static void on_doctype(void *context, const char *name, const char *system, const char *public,
                       int has_subset)
{
    (void)name;
    (void)system;
    (void)public;
    (void)has_subset;
    reject(context, "a DOCTYPE, and with it any entity declaration, is not allowed");
}

static bool key_matches(struct key_digest *entry, const struct name *zone)
{
    size_t size = KEY_HEADER_SIZE + entry->key_size;

    entry->key[DNSKEY_PROTOCOL] = DNSSEC_PROTOCOL;
    entry->key[DNSKEY_ALGORITHM] = entry->ds.data[DS_ALGORITHM];
    return dnskey_is_for_zone(entry->key, size) && ds_names_key(&entry->ds, zone, entry->key, size);
}

/* An entry with an end also ends one for the same key that has none. */
static struct period period_of(const struct parsing *parsing, const struct key_digest *entry)
{
    struct period period = {entry->from, entry->until};

    for (const struct key_digest *other = parsing->entries;
         other < parsing->entries + parsing->count; other++) {
        if (entry->until == INT64_MAX && other->until < period.until &&
            ds_equal(&other->ds, &entry->ds))
            period.until = other->until;
    }
    return period;
}

static const char not_yet_valid[] = "it is not yet valid";

static const char *why_skipped(const struct parsing *parsing, struct key_digest *entry)
{
    if (digest_size(entry->ds.data[DS_DIGEST_TYPE]) == 0)
        return "its digest type is unknown";
    if ((entry->fields & KEY_FIELDS) != 0 && !key_matches(entry, &parsing->zone))
        return "its PublicKey does not match its digest";
    if (parsing->file->at < period_of(parsing, entry).until && parsing->file->at >= entry->from)
        return NULL;
    parsing->file->is_untimely = true;
    if (parsing->file->untimely != NULL)
        anchor_set_add(parsing->file->untimely, &parsing->zone, &entry->ds);
    return parsing->file->at < entry->from ? not_yet_valid : "it has expired";
}

static const char *take_entries(struct parsing *parsing)
{
    struct anchor_file *file = parsing->file;
    const char *wrong = parsing->zone.size == 0 ? "it has no Zone" : NULL;
    bool has_anchor = false;

    for (size_t i = 0; i < parsing->count && wrong == NULL; i++) {
        struct key_digest *entry = &parsing->entries[i];
        const char *reason = why_skipped(parsing, entry);
        if (reason == NULL)
            wrong = anchor_set_add_dated(file->set, &parsing->zone, &entry->ds,
                                         period_of(parsing, entry));
        else if (file->notes != NULL)
            fprintf(file->notes, "skipped key %u: %s\n", load16(entry->ds.data), reason);
        has_anchor |= reason == NULL;
    }
    for (size_t i = 0; i < parsing->count && wrong == NULL && has_anchor && file->looks_ahead;
         i++) {
        struct key_digest *entry = &parsing->entries[i];
        if (why_skipped(parsing, entry) == not_yet_valid)
            wrong = anchor_set_add_dated(file->set, &parsing->zone, &entry->ds,
                                         period_of(parsing, entry));
    }
    file->is_untimely &= !has_anchor;
    if (wrong != NULL || has_anchor)
        return wrong;
    return file->is_untimely ? "no anchor in it is valid at this time"
                             : "it holds no usable anchor";
}

bool read_anchor_xml(struct anchor_file *file, const char *text)
{
    struct parsing *parsing = calloc(1, sizeof *parsing);
    XML_Parser parser = XML_ParserCreate("UTF-8");

    file->form = FORM_XML;
    if (parsing == NULL || parser == NULL) {
        file->mistake = "out of memory";
    } else {
        parsing->file = file;
        parsing->parser = parser;
        XML_SetUserData(parser, parsing);
        XML_SetElementHandler(parser, on_start, on_end);
        XML_SetCharacterDataHandler(parser, on_text);
        XML_SetStartDoctypeDeclHandler(parser, on_doctype);
        if (XML_Parse(parser, text, (int)strlen(text), XML_TRUE) == XML_STATUS_OK)
            file->mistake = take_entries(parsing);
        else
            reject(parsing, XML_ErrorString(XML_GetErrorCode(parser)));
    }
    XML_ParserFree(parser);
    free(parsing);
    return file->mistake == NULL;
}
