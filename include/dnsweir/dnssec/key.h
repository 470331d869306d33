/* DNSKEY and DS data, and the cryptography behind them. */
#pragma once

#include "dnsweir/dns/name.h"

/* Both kinds of data start with four bytes of numbers. */
enum { DNSKEY_PROTOCOL = 2, DNSKEY_ALGORITHM = 3, DS_ALGORITHM = 2, DS_DIGEST_TYPE = 3 };
enum { KEY_HEADER_SIZE = 4, DS_SIZE_MAX = KEY_HEADER_SIZE + 48 };

enum { DNSKEY_ZONE = 0x0100, DNSKEY_REVOKED = 0x0080, DNSKEY_ENTRY_POINT = 0x0001 };
enum { DIGEST_SHA1 = 1, DIGEST_SHA256 = 2, DIGEST_SHA384 = 4 };
enum { DNSSEC_PROTOCOL = 3, NSEC3_HASH_SIZE = 20 };

/* 2026-01-01. A clock before it is older than this program. */
#define PLAUSIBLE_TIME UINT32_C(1767225600)

struct ds {
    size_t size;
    uint8_t data[DS_SIZE_MAX];
};

/* True if signatures of this algorithm can be checked. `sha1` admits the algorithms 5 and 7. */
bool algorithm_is_supported(uint8_t algorithm, bool sha1);

/* Returns the size of a DS digest of this type, or 0 for an unknown type. */
size_t digest_size(uint8_t digest_type);

/* Returns the key tag of a DNSKEY record's data. Here and below, `key` is such data, of more than
 * KEY_HEADER_SIZE bytes. */
uint16_t dnskey_tag(const uint8_t *key, size_t size);

/* True if the key may sign a zone's records: it is a zone key, and not revoked. It takes data of
 * any size. */
bool dnskey_is_for_zone(const uint8_t *key, size_t size);

/* Computes the DS data for the key of `owner`. Returns false for an unknown digest type, or if
 * OpenSSL fails. */
bool ds_from_dnskey(struct ds *ds, const struct name *owner, const uint8_t *key, size_t size,
                    uint8_t digest_type);

/* True if both hold the same data. */
bool ds_equal(const struct ds *a, const struct ds *b);

/* True if `ds` is the digest of this key of `owner`. */
bool ds_names_key(const struct ds *ds, const struct name *owner, const uint8_t *key, size_t size);

/* A key that is ready to check signatures, on one thread at a time. */
struct public_key;

/* Prepares a key, for public_key_free. Returns NULL if it is malformed, of an unknown algorithm or
 * too costly to use, and without memory. */
struct public_key *public_key_new(const uint8_t *key, size_t size);

/* Frees `key`, which may be NULL. */
void public_key_free(struct public_key *key);

/* True if `signature`, in the form of an RRSIG's field, is the key's over `data`. */
bool public_key_verifies(struct public_key *key, const uint8_t *data, size_t size,
                         const uint8_t *signature, size_t signature_size);

struct nsec3_parameters {
    uint16_t iterations;
    uint8_t salt_size;
    uint8_t salt[UINT8_MAX];
};

/* Computes the NSEC3 hash of `name`. The caller bounds the iterations. Returns false if OpenSSL
 * fails. */
bool nsec3_hash(uint8_t hash[NSEC3_HASH_SIZE], const struct name *name,
                const struct nsec3_parameters *parameters);
