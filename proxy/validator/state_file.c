/* Trust points to and from JSON, telling a damaged file from one that cannot be read. */
#include "state_file.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/util/json_parse.h"

#include <errno.h>
#include <jansson.h>
#include <sodium.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { STATE_VERSION = 1, FILE_SIZE_MAX = 8 << 20 };

static bool read_key(struct tracked_key *key, json_t *json)
{
    json_int_t tag = 0;
    json_int_t algorithm = 0;
    json_int_t digest_type = 0;
    json_int_t since = 0;
    json_int_t voucher = 0;
    const char *digest = NULL;
    const char *state = NULL;
    int is_configured = 0;
    size_t size = 0;

    if (json_unpack(json, "{s:I s:I s:I s:s s:s s:I s:b s?I}", "key_tag", &tag, "algorithm",
                    &algorithm, "digest_type", &digest_type, "digest", &digest, "state", &state,
                    "since", &since, "configured", &is_configured, "voucher", &voucher) != 0 ||
        (uint64_t)(tag | voucher) > UINT16_MAX || (uint64_t)(algorithm | digest_type) > UINT8_MAX ||
        since < 0 ||
        sodium_hex2bin(key->ds.data + KEY_HEADER_SIZE, DS_SIZE_MAX - KEY_HEADER_SIZE, digest,
                       strlen(digest), NULL, &size, NULL) != 0)
        return false;
    store16(key->ds.data, (size_t)tag);
    key->ds.data[DS_ALGORITHM] = (uint8_t)algorithm;
    key->ds.data[DS_DIGEST_TYPE] = (uint8_t)digest_type;
    key->ds.size = KEY_HEADER_SIZE + size;
    key->is_configured = is_configured;
    key->since = since;
    key->voucher = (uint16_t)voucher;
    for (key->state = KEY_PENDING;
         key->state < KEY_STATES && strcmp(state, key_state_to_text(key->state)) != 0;)
        key->state++;
    return key->state < KEY_STATES && size > 0 && size == digest_size((uint8_t)digest_type);
}

static bool read_points(struct trust_points *points, json_t *zones)
{
    const char *zone = NULL;
    json_t *keys = NULL;

    json_object_foreach (zones, zone, keys) {
        struct trust_point *point = &points->points[points->count++];
        if (name_from_text(&point->zone, zone) != NULL || !json_is_array(keys) ||
            json_array_size(keys) > TRACKED_KEYS_MAX)
            return false;
        for (; point->count < json_array_size(keys); point->count++) {
            if (!read_key(&point->keys[point->count], json_array_get(keys, point->count)))
                return false;
        }
    }
    return true;
}

static enum state_reading read_state(struct trust_points *points, json_t *root, const char **reason)
{
    json_int_t version = json_integer_value(json_object_get(root, "version"));
    json_t *zones = json_object_get(root, "zones");

    *reason = "a later version of dnsweir wrote it";
    if (version > STATE_VERSION)
        return STATE_OUT_OF_REACH;
    *reason = "it is damaged";
    if (version != STATE_VERSION || !json_is_object(zones) ||
        json_object_size(zones) > TRUST_POINTS_MAX)
        return STATE_CORRUPT;
    points->points = calloc(json_object_size(zones) + 1, sizeof *points->points);
    if (points->points == NULL) {
        *reason = "out of memory";
        return STATE_OUT_OF_REACH;
    }
    if (read_points(points, zones))
        return STATE_READ;
    free(points->points);
    *points = (struct trust_points){0};
    return STATE_CORRUPT;
}

/* False without memory, which must not be taken for damage. */
static bool parse_file(FILE *file, json_t **root)
{
    static const char mark[] = "\xef\xbb\xbf";
    char *text = malloc(FILE_SIZE_MAX);
    json_error_t error;

    if (text == NULL)
        return false;
    size_t size = fread(text, 1, FILE_SIZE_MAX, file);
    size_t start = size >= strlen(mark) && memcmp(text, mark, strlen(mark)) == 0 ? strlen(mark) : 0;
    *root = json_parse(text + start, size - start, JSON_REJECT_DUPLICATES, &error);
    free(text);
    return *root != NULL || json_error_code(&error) != json_error_out_of_memory;
}

enum state_reading state_file_read(struct trust_points *points, const char *path,
                                   const char **reason)
{
    struct stat status;

    *reason = "it is no ordinary file of at most 8 MiB";
    if (stat(path, &status) == 0 && (!S_ISREG(status.st_mode) || status.st_size > FILE_SIZE_MAX))
        return STATE_OUT_OF_REACH;
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        *reason = strerror(errno);
        return errno == ENOENT ? STATE_READ : STATE_OUT_OF_REACH;
    }
    json_t *root = NULL;
    bool had_memory = parse_file(file, &root);
    fclose(file);
    *reason = "out of memory";
    enum state_reading result = had_memory ? read_state(points, root, reason) : STATE_OUT_OF_REACH;
    json_decref(root);
    return result;
}

static json_t *key_to_json(const struct tracked_key *key)
{
    char digest[2 * DS_SIZE_MAX + 1];

    sodium_bin2hex(digest, sizeof digest, key->ds.data + KEY_HEADER_SIZE,
                   key->ds.size - KEY_HEADER_SIZE);
    return json_pack("{s:i s:i s:i s:s s:s s:I s:b s:i}", "key_tag", key_tag_of(key), "algorithm",
                     key->ds.data[DS_ALGORITHM], "digest_type", key->ds.data[DS_DIGEST_TYPE],
                     "digest", digest, "state", key_state_to_text(key->state), "since",
                     (json_int_t)key->since, "configured", key->is_configured, "voucher",
                     key->voucher);
}

char *state_to_text(const struct trust_points *points)
{
    json_t *root = json_pack("{s:i s:{}}", "version", STATE_VERSION, "zones");
    bool is_whole = root != NULL;
    char zone[NAME_TEXT_SIZE];

    for (size_t i = 0; is_whole && i < points->count; i++) {
        const struct trust_point *point = &points->points[i];
        json_t *keys = json_array();
        for (size_t j = 0; j < point->count; j++)
            is_whole &= json_array_append_new(keys, key_to_json(&point->keys[j])) == 0;
        is_whole &= json_object_set_new(json_object_get(root, "zones"),
                                        name_to_text(point->zone.wire, zone), keys) == 0;
    }
    char *text = is_whole ? json_dumps(root, JSON_INDENT(2)) : NULL;
    json_decref(root);
    return text;
}
