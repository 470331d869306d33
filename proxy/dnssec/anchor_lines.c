/* DS and DNSKEY records, as zone files and dig have them. */
#include "anchor_forms.h"

#include "dnsweir/util/text_file.h"

#include <string.h>

enum { RECORD_TEXT_MAX = 4096 };

/* One record, which brackets may spread over lines. */
struct record_text {
    char text[RECORD_TEXT_MAX];
    size_t size;
    int depth;
};

static bool append(struct record_text *record, const char *text)
{
    for (const char *at = text; *at != '\0' && *at != ';' && *at != '#'; at++) {
        size_t space = *at == '(' || *at == ')' ? 1 : text_space_size(at);
        if (record->size + 2 >= sizeof record->text)
            return false;
        record->depth += (*at == '(') - (*at == ')');
        record->text[record->size++] = (char)(space > 0 ? ' ' : *at);
        at += space > 0 ? space - 1 : 0;
    }
    record->text[record->size++] = ' ';
    record->text[record->size] = '\0';
    return record->size + 2 < sizeof record->text;
}

/* A key set that was saved from dig has its signatures too. */
static bool is_no_anchor(const char *text)
{
    return *text == '\0' || strncasecmp(text, "$TTL ", sizeof "$TTL") == 0 ||
           strcasestr(text, " RRSIG ") != NULL;
}

/* True if it gave an anchor. */
static bool take(struct anchor_file *file, const char *text)
{
    if (is_no_anchor(text))
        return false;
    const char *wrong = anchor_set_add_text(file->set, text);
    if (wrong != anchor_is_unfit)
        file->mistake = wrong;
    else if (file->notes != NULL)
        fprintf(file->notes, "skipped line %u: %s\n", file->line, wrong);
    return wrong == NULL;
}

bool read_anchor_lines(struct anchor_file *file, char *text)
{
    struct record_text record = {0};
    bool has_anchor = false;
    unsigned number = 1;

    file->form = FORM_LINES;
    for (const char *line; file->mistake == NULL && (line = strsep(&text, "\n")) != NULL;
         number++) {
        if (record.depth == 0) {
            record.size = 0;
            file->line = number;
        }
        if (!append(&record, line))
            file->mistake = "the record is too long";
        else if (record.depth == 0)
            has_anchor |= take(file, text_trim(record.text));
    }
    if (file->mistake == NULL && record.depth != 0)
        file->mistake = "a bracket has no partner";
    if (file->mistake != NULL)
        return false;
    file->line = 0;
    file->mistake = has_anchor ? NULL : "it holds no usable DS or DNSKEY record";
    return has_anchor;
}
