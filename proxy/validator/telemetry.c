/* Writes the key-tag option and the _ta and _tat names, and reads sentinel labels. */
#include "dnsweir/validator/telemetry.h"

#include <stdlib.h>

enum { TYPE_NULL = 10, EDNS_KEY_TAG = 14, SENTINEL_DIGITS = 5 };

static int compare_numbers(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

/* A key with two digests is listed once. */
static size_t sort_distinct(uint32_t *numbers, size_t count)
{
    size_t kept = 0;

    qsort(numbers, count, sizeof *numbers, compare_numbers);
    for (size_t i = 0; i < count; i++) {
        if (kept == 0 || numbers[i] != numbers[kept - 1])
            numbers[kept++] = numbers[i];
    }
    return kept;
}

static size_t trusted_tags(uint32_t tags[TRACKED_KEYS_MAX], const struct trust_point *point)
{
    size_t count = 0;

    for (size_t i = 0; i < point->count; i++) {
        if (key_is_trusted(&point->keys[i]))
            tags[count++] = key_tag_of(&point->keys[i]);
    }
    return sort_distinct(tags, count);
}

static void write_label(struct writer *out, const char *text)
{
    out->failed |= strlen(text) > DNS_LABEL_MAX;
    write8(out, (uint8_t)strlen(text));
    write_bytes(out, text, strlen(text));
}

static bool end_name(struct name *name, struct writer *out, const struct name *zone)
{
    write_bytes(out, zone->wire, zone->size);
    name->size = (uint8_t)out->size;
    return !out->failed;
}

/* 8_1999P.8_19036A._tat.ZONE; false if too long. Not in lower case, so only for writing. */
static bool draft_name(struct name *name, const struct trust_point *point)
{
    static const uint8_t marks[KEY_STATES] = {[KEY_STATIC] = 'S',
                                              [KEY_PENDING] = 'P',
                                              [KEY_ACCEPTED] = 'A',
                                              [KEY_MISSING] = 'A',
                                              [KEY_REVOKED] = 'R'};
    struct writer out = {.wire = name->wire, .capacity = sizeof name->wire};
    uint32_t entries[TRACKED_KEYS_MAX];
    char label[sizeof "255_65535S"];
    size_t count = 0;

    for (const struct tracked_key *key = point->keys; key < point->keys + point->count; key++) {
        if (key->state != KEY_REMOVED && !key->is_untimely)
            entries[count++] = (uint32_t)key->ds.data[DS_ALGORITHM] << 24 |
                               (uint32_t)key_tag_of(key) << 8 | marks[key->state];
    }
    count = sort_distinct(entries, count);
    for (size_t i = 0; i < count; i++) {
        snprintf(label, sizeof label, "%u_%u%c", entries[i] >> 24, entries[i] >> 8 & UINT16_MAX,
                 (char)entries[i]);
        write_label(&out, label);
    }
    write_label(&out, "_tat");
    return count > 0 && end_name(name, &out, &point->zone);
}

/* _ta-4f66-9728.ZONE (RFC 8145); false if too long. */
static bool standard_name(struct name *name, const struct trust_point *point)
{
    struct writer out = {.wire = name->wire, .capacity = sizeof name->wire};
    char label[sizeof "_ta" + TRACKED_KEYS_MAX * sizeof "-ffff"] = "_ta";
    uint32_t tags[TRACKED_KEYS_MAX];
    size_t count = trusted_tags(tags, point);

    for (size_t i = 0; i < count; i++)
        snprintf(label + strlen(label), sizeof "-ffff", "-%04x", tags[i] & UINT16_MAX);
    write_label(&out, label);
    return count > 0 && end_name(name, &out, &point->zone);
}

static void write_key_tags(struct writer *out, const struct trust_point *point)
{
    uint32_t tags[TRACKED_KEYS_MAX];
    size_t count = trusted_tags(tags, point);
    size_t length_at = out->size - 2;

    if (count == 0)
        return;
    write16(out, EDNS_KEY_TAG);
    write16(out, 2 * count);
    for (size_t i = 0; i < count; i++)
        write16(out, tags[i]);
    patch_length(out, length_at);
}

static bool ask(struct upstreams *upstreams, const struct route *route, const struct name *name,
                uint16_t type, const struct trust_point *signalled, struct waiter *waiter)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message query;

    message_write_query(&out, name, type, true);
    store16(wire + HEADER_FLAGS, DNS_FLAG_RD | DNS_FLAG_CD);
    if (signalled != NULL)
        write_key_tags(&out, signalled);
    return message_parse(&query, wire, out.size) &&
           upstream_ask(upstreams, route, &query, true, waiter);
}

static void ignore_response(struct waiter *waiter, const struct message *response, bool last)
{
    (void)response;
    (void)last;
    free(waiter);
}

static void ignore_failure(struct waiter *waiter, enum upstream_failure failure)
{
    (void)failure;
    free(waiter);
}

static void tell(struct upstreams *upstreams, const struct route *route, const struct name *name)
{
    static const struct waiter_handlers handlers = {.response = ignore_response,
                                                    .failed = ignore_failure};
    struct waiter *waiter = malloc(sizeof *waiter);

    if (waiter == NULL)
        return;
    waiter->handlers = &handlers;
    if (!ask(upstreams, route, name, TYPE_NULL, NULL, waiter))
        free(waiter);
}

bool ask_for_keys(struct upstreams *upstreams, const struct route *route, const struct name *zone,
                  uint16_t type, const struct trust_point *signalled, struct waiter *waiter)
{
    struct name name;

    if (!ask(upstreams, route, zone, type, signalled, waiter))
        return false;
    if (signalled != NULL && draft_name(&name, signalled))
        tell(upstreams, route, &name);
    if (signalled != NULL && standard_name(&name, signalled))
        tell(upstreams, route, &name);
    return true;
}

static bool has_form(const uint8_t *label, const char *start)
{
    return *label == strlen(start) + SENTINEL_DIGITS &&
           memcmp(label + 1, start, strlen(start)) == 0;
}

bool sentinel_read(const struct name *name, uint32_t *tag, bool *expects_trust)
{
    const uint8_t *end = name->wire + 1 + name->wire[0];
    uint32_t number = 0;

    *expects_trust = has_form(name->wire, "root-key-sentinel-is-ta-");
    if (!*expects_trust && !has_form(name->wire, "root-key-sentinel-not-ta-"))
        return false;
    for (const uint8_t *digit = end - SENTINEL_DIGITS; digit < end; digit++) {
        if (*digit < '0' || *digit > '9')
            return false;
        number = 10 * number + (uint32_t)(*digit - '0');
    }
    *tag = number;
    return true;
}
