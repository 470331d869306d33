/* A packed hash table of the listed names. A name is spelled backwards, three characters to a
 * 16-bit word, so that its suffixes are the starts of its spelling. An entry is the number of
 * words, the words, and a tag of one or two bytes for list and kind. Entries lie end to end,
 * grouped by bucket. */
#include "dnsweir/policy/match/name_set.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

/* Sorting takes a copy of one shard at a time, so loading needs little more than the result. */
enum { SHARDS = 64, ENTRIES_PER_BUCKET = 8, SHARD_SIZE_FIRST = 4096 };

enum { SYMBOL_DOT = 1, SYMBOLS = 40, SYMBOLS_PER_WORD = 3 };
enum { WORDS_MAX = DNS_NAME_MAX / SYMBOLS_PER_WORD };
enum { KIND_BITS = 3, TAG_IS_LONG = 0x80, ENTRY_SIZE_MAX = 1 + 2 * WORDS_MAX + 2 };

/* Most names are not listed, and `filter` tells so without a look at the entries. */
struct bucket {
    uint32_t start;
    uint32_t filter;
};

/* Mapped, not allocated, so that a reload gives the memory back to the system. */
struct shard {
    uint8_t *entries;
    size_t size;
    size_t mapped;
    uint32_t count;
    uint32_t bucket_count;
    const struct bucket *buckets; /* after the entries; one more marks their end */
};

struct name_set {
    uint8_t key[crypto_shorthash_KEYBYTES];
    bool has_names_of[NAME_LABELS_MAX + 1]; /* so many labels */
    struct shard shards[SHARDS];
};

struct spelling {
    size_t symbols;
    uint16_t words[WORDS_MAX];
};

/* 0 for a character that no listed name has. */
static unsigned symbol_of(uint8_t character)
{
    if (character >= 'a' && character <= 'z')
        return 2U + character - 'a';
    if (character >= '0' && character <= '9')
        return 28U + character - '0';
    return character == '-' ? 38 : character == '_' ? 39 : 0;
}

static void add_symbol(struct spelling *spelling, unsigned symbol)
{
    static const unsigned weights[] = {1, SYMBOLS, SYMBOLS * SYMBOLS};
    size_t digit = spelling->symbols % SYMBOLS_PER_WORD;
    uint16_t *word = &spelling->words[spelling->symbols++ / SYMBOLS_PER_WORD];

    *word = (uint16_t)((digit == 0 ? 0 : *word) + symbol * weights[digit]);
}

static bool add_label(struct spelling *spelling, const uint8_t *label)
{
    if (spelling->symbols > 0)
        add_symbol(spelling, SYMBOL_DOT);
    for (size_t i = 1; i <= label[0]; i++) {
        unsigned symbol = symbol_of(label[i]);
        if (symbol == 0)
            return false;
        add_symbol(spelling, symbol);
    }
    return true;
}

static size_t word_count(const struct spelling *spelling)
{
    return (spelling->symbols + SYMBOLS_PER_WORD - 1) / SYMBOLS_PER_WORD;
}

static uint64_t hash_words(const struct name_set *set, const void *words, size_t count)
{
    uint64_t hash = 0;

    crypto_shorthash((uint8_t *)&hash, words, 2 * count, set->key);
    return hash;
}

static uint32_t bucket_of(const struct shard *shard, uint64_t hash)
{
    return (uint32_t)((hash >> 32) * shard->bucket_count >> 32);
}

static uint32_t filter_bits(uint64_t hash)
{
    return 1U << (hash >> 8) % 32 | 1U << (hash >> 16) % 32;
}

static const uint8_t *tag_of(const uint8_t *entry)
{
    return entry + 1 + 2 * (size_t)entry[0];
}

static size_t size_of(const uint8_t *entry)
{
    return (size_t)(tag_of(entry) - entry) + (*tag_of(entry) >= TAG_IS_LONG ? 2 : 1);
}

static bool resize(struct shard *shard, size_t size)
{
    void *memory =
        shard->entries == NULL
            ? mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
            : mremap(shard->entries, shard->mapped, size, MREMAP_MAYMOVE);

    if (memory == MAP_FAILED)
        return false;
    /* A huge page would make the room that is not used yet cost memory. */
    madvise(memory, size, MADV_NOHUGEPAGE);
    shard->entries = memory;
    shard->mapped = size;
    return true;
}

struct name_set *name_set_new(void)
{
    struct name_set *set = calloc(1, sizeof *set);

    if (set != NULL)
        crypto_shorthash_keygen(set->key);
    return set;
}

void name_set_free(struct name_set *set)
{
    for (size_t i = 0; set != NULL && i < SHARDS; i++) {
        if (set->shards[i].entries != NULL)
            munmap(set->shards[i].entries, set->shards[i].mapped);
    }
    free(set);
}

/* Returns where the entry's tag goes, or NULL without memory. */
static uint8_t *add_entry(struct name_set *set, const void *words, size_t count, size_t tag_size)
{
    struct shard *shard = &set->shards[hash_words(set, words, count) % SHARDS];

    if (shard->size + ENTRY_SIZE_MAX > shard->mapped &&
        (shard->size > INT32_MAX || !resize(shard, 2 * shard->mapped + SHARD_SIZE_FIRST)))
        return NULL;
    uint8_t *entry = shard->entries + shard->size;
    entry[0] = (uint8_t)count;
    shard->size += 1 + 2 * count + tag_size;
    shard->count++;
    return mempcpy(entry + 1, words, 2 * count);
}

bool name_set_add(struct name_set *set, const struct name *name, uint16_t list,
                  enum entry_kind kind)
{
    uint8_t offsets[NAME_LABELS_MAX];
    size_t labels = name_split(name, offsets);
    struct spelling spelling = {.symbols = 0};
    unsigned tag = (unsigned)list << KIND_BITS | kind;

    set->has_names_of[labels] = true;
    while (labels > 0)
        add_label(&spelling, name->wire + offsets[--labels]);
    uint8_t *out =
        add_entry(set, spelling.words, word_count(&spelling), tag >= TAG_IS_LONG ? 2 : 1);
    if (out == NULL)
        return false;
    if (tag >= TAG_IS_LONG)
        *out++ = (uint8_t)(TAG_IS_LONG | tag >> 8);
    *out = (uint8_t)tag;
    return true;
}

/* Copies the entries to `sorted`, by bucket, and leaves in each bucket's `start` its end there. */
static void sort(const struct name_set *set, const struct shard *shard, uint8_t *sorted,
                 uint32_t *bucket_of_entry, struct bucket *buckets)
{
    const uint8_t *entry = shard->entries;

    for (size_t i = 0; i < shard->count; i++, entry += size_of(entry)) {
        uint64_t hash = hash_words(set, entry + 1, entry[0]);
        bucket_of_entry[i] = bucket_of(shard, hash);
        buckets[bucket_of_entry[i]].filter |= filter_bits(hash);
        buckets[bucket_of_entry[i] + 1].start += (uint32_t)size_of(entry);
    }
    for (size_t i = 1; i < shard->bucket_count; i++)
        buckets[i].start += buckets[i - 1].start;
    entry = shard->entries;
    for (size_t i = 0; i < shard->count; i++, entry += size_of(entry)) {
        uint32_t *cursor = &buckets[bucket_of_entry[i]].start;
        memcpy(sorted + *cursor, entry, size_of(entry));
        *cursor += (uint32_t)size_of(entry);
    }
}

static bool holds(const uint8_t *start, const uint8_t *end, const uint8_t *entry)
{
    size_t size = size_of(entry);

    while (start < end && (size_of(start) != size || memcmp(start, entry, size) != 0))
        start += size_of(start);
    return start < end;
}

/* Copies them back without repeats, and turns the buckets' ends into starts. */
static void take_back(struct shard *shard, const uint8_t *sorted, struct bucket *buckets)
{
    const uint8_t *entry = sorted;
    uint8_t *out = shard->entries;

    for (size_t i = 0; i < shard->bucket_count; i++) {
        const uint8_t *start = out;
        for (; entry < sorted + buckets[i].start; entry += size_of(entry)) {
            if (!holds(start, out, entry))
                out = mempcpy(out, entry, size_of(entry));
        }
        buckets[i].start = (uint32_t)(start - shard->entries);
    }
    shard->size = (size_t)(out - shard->entries);
    buckets[shard->bucket_count].start = (uint32_t)shard->size;
}

static bool seal_shard(const struct name_set *set, struct shard *shard)
{
    shard->bucket_count = shard->count / ENTRIES_PER_BUCKET + 1;
    size_t buckets_size = (shard->bucket_count + (size_t)1) * sizeof(struct bucket);
    struct bucket *buckets = calloc(1, buckets_size);
    uint32_t *bucket_of_entry = malloc(shard->count * sizeof *bucket_of_entry);
    uint8_t *sorted = malloc(shard->size);
    bool sealed = buckets != NULL && bucket_of_entry != NULL && sorted != NULL;

    if (sealed) {
        sort(set, shard, sorted, bucket_of_entry, buckets);
        take_back(shard, sorted, buckets);
        size_t aligned = (shard->size + sizeof *buckets - 1) / sizeof *buckets * sizeof *buckets;
        sealed = resize(shard, aligned + buckets_size);
        if (sealed)
            shard->buckets = memcpy(shard->entries + aligned, buckets, buckets_size);
    }
    free(sorted);
    free(bucket_of_entry);
    free(buckets);
    return sealed;
}

bool name_set_seal(struct name_set *set)
{
    for (size_t i = 0; i < SHARDS; i++) {
        if (set->shards[i].count > 0 && !seal_shard(set, &set->shards[i]))
            return false;
    }
    return true;
}

static struct listing listing_of(const uint8_t *entry, uint8_t offset)
{
    const uint8_t *bytes = tag_of(entry);
    unsigned tag =
        bytes[0] >= TAG_IS_LONG ? (bytes[0] - (unsigned)TAG_IS_LONG) << 8 | bytes[1] : bytes[0];

    return (struct listing){(uint16_t)(tag >> KIND_BITS), tag & ((1U << KIND_BITS) - 1), offset};
}

bool name_set_add_others(struct name_set *set, const struct name_set *from, uint16_t left_out)
{
    for (size_t labels = 0; labels <= NAME_LABELS_MAX; labels++)
        set->has_names_of[labels] |= from->has_names_of[labels];
    for (const struct shard *shard = from->shards; shard < from->shards + SHARDS; shard++) {
        for (size_t at = 0; at < shard->size; at += size_of(shard->entries + at)) {
            const uint8_t *entry = shard->entries + at;
            size_t tag_size = size_of(entry) - (size_t)(tag_of(entry) - entry);
            if (listing_of(entry, 0).list == left_out)
                continue;
            uint8_t *out = add_entry(set, entry + 1, entry[0], tag_size);
            if (out == NULL)
                return false;
            memcpy(out, tag_of(entry), tag_size);
        }
    }
    return true;
}

/* One suffix to look for. Its last word is apart, since longer suffixes go on to fill that. */
struct lookup {
    const struct shard *shard;
    const struct bucket *bucket;
    uint32_t filter_bits;
    uint16_t last_word;
    uint8_t words;
    uint8_t offset;
};

static size_t plan_lookups(const struct name_set *set, const struct name *name,
                           struct spelling *spelling, struct lookup *lookups)
{
    uint8_t offsets[NAME_LABELS_MAX];
    size_t labels = name_split(name, offsets);
    size_t count = 0;

    spelling->symbols = 0;
    for (size_t left = labels; left > 0 && add_label(spelling, name->wire + offsets[left - 1]);
         left--) {
        if (!set->has_names_of[labels - left + 1])
            continue;
        size_t words = word_count(spelling);
        uint64_t hash = hash_words(set, spelling->words, words);
        const struct shard *shard = &set->shards[hash % SHARDS];
        if (shard->count == 0)
            continue;
        lookups[count] = (struct lookup){shard,
                                         &shard->buckets[bucket_of(shard, hash)],
                                         filter_bits(hash),
                                         spelling->words[words - 1],
                                         (uint8_t)words,
                                         offsets[left - 1]};
        __builtin_prefetch(lookups[count++].bucket);
    }
    return count;
}

static bool spells(const uint8_t *entry, const struct spelling *spelling,
                   const struct lookup *lookup)
{
    size_t before_last = 2 * (size_t)(lookup->words - 1);

    return entry[0] == lookup->words &&
           memcmp(entry + 1 + before_last, &lookup->last_word, 2) == 0 &&
           memcmp(entry + 1, spelling->words, before_last) == 0;
}

/* In a large set each lookup misses the processor's cache, so they are planned first, and wait
 * together. */
void name_set_find(const struct name_set *set, const struct name *name,
                   void (*found)(void *context, const struct listing *listing), void *context)
{
    struct lookup lookups[NAME_LABELS_MAX];
    struct spelling spelling;
    const struct lookup *end = lookups + plan_lookups(set, name, &spelling, lookups);

    for (const struct lookup *lookup = lookups; lookup < end; lookup++) {
        const uint8_t *entries = lookup->shard->entries;
        if ((lookup->bucket->filter & lookup->filter_bits) != lookup->filter_bits)
            continue;
        for (const uint8_t *entry = entries + lookup->bucket[0].start;
             entry < entries + lookup->bucket[1].start; entry += size_of(entry)) {
            struct listing listing = listing_of(entry, lookup->offset);
            if (spells(entry, &spelling, lookup) &&
                (listing.offset == 0 || !entry_is_exact(listing.kind)))
                found(context, &listing);
        }
    }
}
