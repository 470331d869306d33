/* Copies a DNSKEY set into one allocation with a count of users. */
#include "keyring.h"

#include <stdlib.h>

enum { PARSED_KEY_BYTES = 2048 };

struct keyring *keyring_new(const struct rrset_view *view, const struct rrset *dnskeys)
{
    struct rrset_cursor cursor = rrset_open(view, dnskeys, RRSET_RECORDS);
    size_t room = dnskeys->count < KEYRING_KEYS_MAX ? dnskeys->count : KEYRING_KEYS_MAX;
    size_t bytes = sizeof(struct keyring) + room * sizeof(struct zone_key);
    struct record record;

    while (rrset_next(&cursor, &record))
        bytes += record.end - record.data;
    struct keyring *keyring = calloc(1, bytes);
    if (keyring == NULL)
        return NULL;
    keyring->users = 1;
    keyring->bytes = bytes + room * PARSED_KEY_BYTES;
    keyring->zone = dnskeys->owner;

    uint8_t *data = (uint8_t *)(keyring->keys + room);
    cursor = rrset_open(view, dnskeys, RRSET_RECORDS);
    while (keyring->count < room && rrset_next(&cursor, &record)) {
        size_t size = record.end - record.data;
        if (size <= KEY_HEADER_SIZE)
            continue;
        memcpy(data, view->message->wire + record.data, size);
        keyring->keys[keyring->count++] =
            (struct zone_key){.data = data, .size = size, .tag = dnskey_tag(data, size)};
        data += size;
    }
    return keyring;
}

void keyring_release(struct keyring *keyring)
{
    if (keyring == NULL || --keyring->users > 0)
        return;
    for (size_t i = 0; i < keyring->count; i++)
        public_key_free(keyring->keys[i].parsed);
    free(keyring);
}

struct public_key *zone_key_parse(struct zone_key *key)
{
    if (key->parsed == NULL && !key->is_unusable) {
        key->parsed = public_key_new(key->data, key->size);
        key->is_unusable = key->parsed == NULL;
    }
    return key->parsed;
}
