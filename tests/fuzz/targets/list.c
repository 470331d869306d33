/* The input is a list file. The packed set must find just what a search of its entries finds. */
#include "../harness/fuzz.h"

#include "dnsweir/policy/match/name_set.h"
#include "dnsweir/util/text_file.h"

#include <string.h>

enum { ENTRIES_MAX = 128, LINE_SIZE_MAX = 1024 };

static struct name_set *set;
static struct {
    struct name name;
    enum entry_kind kind;
} entries[ENTRIES_MAX];
static size_t count;

void fuzz_setup(void)
{
}

static void take(struct list_parser *parser, const struct name *name, enum entry_kind kind)
{
    char text[NAME_TEXT_SIZE];

    (void)parser;
    name_to_text(name->wire, text);
    REQUIRE(name->size > 1 && text[strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789-_.")] == 0);
    if (count == ENTRIES_MAX)
        return;
    entries[count].name = *name;
    entries[count++].kind = kind;
    REQUIRE(name_set_add(set, name, 0, kind));
}

/* For each label of the name, the kinds of the entries that start there. */
static void note(void *kinds, const struct listing *listing)
{
    ((uint8_t *)kinds)[listing->offset] |= (uint8_t)(1 << listing->kind);
}

static void look_up(const struct name *name)
{
    uint8_t found[DNS_NAME_MAX] = {0};
    uint8_t expected[DNS_NAME_MAX] = {0};

    name_set_find(set, name, note, found);
    for (size_t i = 0; i < count; i++) {
        const struct name *listed = &entries[i].name;
        if (entry_is_exact(entries[i].kind) ? name_equal(name, listed) : name_within(name, listed))
            expected[name->size - listed->size] |= (uint8_t)(1 << entries[i].kind);
    }
    REQUIRE(memcmp(found, expected, sizeof found) == 0);
}

void fuzz_one(const struct input *input)
{
    const char *path = folder_write('a', input->bytes, input->size);
    struct text_file *file = text_file_open(path, input->size + 1, LINE_SIZE_MAX);
    struct list_parser parser = {.take = take};
    unsigned lines = 0;

    set = name_set_new();
    count = 0;
    REQUIRE(set != NULL && file != NULL);
    for (struct text_line line; text_file_read(file, &line);) {
        lines++;
        REQUIRE(line.number == lines && line.size <= LINE_SIZE_MAX && line.text[line.size] == 0);
        char *text = (char *)exact_copy(line.text, line.size + 1);
        list_parse_line(&parser, text);
        free(text);
    }
    text_file_close(file);
    REQUIRE(name_set_seal(set));
    for (size_t i = 0; i < count; i++) {
        struct name parent;
        name_parent(&parent, &entries[i].name);
        look_up(&entries[i].name);
        look_up(&parent);
    }
    name_set_free(set);
}
