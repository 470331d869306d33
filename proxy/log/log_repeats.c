/* A ring of the lines that were logged lately, each with the count of its repeats. */
#include "log_repeats.h"

#include <stdlib.h>
#include <string.h>

/* FNV-1a. It only saves comparisons, of which there are never more than the table has entries. */
static uint32_t hash_body(struct log_body body)
{
    uint32_t hash = 2166136261U;
    for (size_t i = 0; i < body.length; i++)
        hash = (hash ^ (unsigned char)body.text[i]) * 16777619U;
    return hash;
}

static size_t slot_at(const struct log_repeats *table, size_t age)
{
    return (table->first + age) % LOG_REPEATS_MAX;
}

static struct log_repeat *find(struct log_repeats *table, struct log_body body, uint32_t hash)
{
    for (size_t i = 0; i < table->count; i++) {
        size_t slot = slot_at(table, i);
        struct log_repeat *entry = &table->entries[slot];
        if (table->hashes[slot] == hash && entry->length == body.length &&
            memcmp(entry->text, body.text, body.length) == 0)
            return entry;
    }
    return NULL;
}

static void end_oldest(struct log_repeats *table)
{
    struct log_repeat oldest = table->entries[table->first];
    table->entries[table->first].text = NULL;
    table->first = slot_at(table, 1);
    table->count--;
    if (oldest.count != 0)
        table->summarise(&oldest, table->context);
    free(oldest.text);
}

uint64_t log_repeats_note(struct log_repeats *table, struct log_body body, bool bulk,
                          uint64_t now_ms)
{
    log_repeats_expire(table, now_ms);
    uint32_t hash = hash_body(body);
    struct log_repeat *known = find(table, body, hash);
    if (known != NULL)
        return ++known->count;

    char *text = malloc(body.length);
    if (text == NULL)
        return 0; /* written each time, then */
    memcpy(text, body.text, body.length);
    if (table->count == LOG_REPEATS_MAX)
        end_oldest(table);
    size_t slot = slot_at(table, table->count++);
    table->hashes[slot] = hash;
    table->entries[slot] = (struct log_repeat){
        .text = text,
        .length = body.length,
        .due_ms = now_ms + LOG_REPEATS_WINDOW_MS,
        .bulk = bulk,
    };
    return 0;
}

void log_repeats_expire(struct log_repeats *table, uint64_t now_ms)
{
    while (table->count != 0 && table->entries[table->first].due_ms <= now_ms)
        end_oldest(table);
}

uint64_t log_repeats_next_due(const struct log_repeats *table)
{
    for (size_t i = 0; i < table->count; i++) {
        const struct log_repeat *entry = &table->entries[slot_at(table, i)];
        if (entry->count != 0)
            return entry->due_ms;
    }
    return LOG_REPEATS_NEVER;
}
