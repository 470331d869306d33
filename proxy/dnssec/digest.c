/* The hashes of DNSSEC: key tags, DS digests and NSEC3's hashed names. */
#include "digest.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/dnssec/key.h"

#include <pthread.h>

static EVP_MD *functions[HASHES];

static void fetch_functions(void)
{
    static const char *const names[HASHES] = {NULL, "SHA1", "SHA256", "SHA384", "SHA512"};

    for (size_t i = HASH_SHA1; i < HASHES; i++)
        functions[i] = EVP_MD_fetch(NULL, names[i], NULL);
}

const EVP_MD *hash_function(enum hash hash)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, fetch_functions);
    return functions[hash];
}

/* `out` may be `first`. */
static bool hash_two(EVP_MD_CTX *context, enum hash hash, uint8_t *out, const uint8_t *first,
                     size_t first_size, const uint8_t *second, size_t second_size)
{
    return context != NULL && EVP_DigestInit_ex2(context, hash_function(hash), NULL) == 1 &&
           EVP_DigestUpdate(context, first, first_size) == 1 &&
           EVP_DigestUpdate(context, second, second_size) == 1 &&
           EVP_DigestFinal_ex(context, out, NULL) == 1;
}

size_t digest_size(uint8_t digest_type)
{
    static const uint8_t sizes[] = {[DIGEST_SHA1] = 20, [DIGEST_SHA256] = 32, [DIGEST_SHA384] = 48};
    return digest_type < sizeof sizes ? sizes[digest_type] : 0;
}

uint16_t dnskey_tag(const uint8_t *key, size_t size)
{
    uint32_t sum = 0;

    for (size_t i = 0; i < size; i++)
        sum += i % 2 == 0 ? (uint32_t)key[i] << 8 : key[i];
    return (uint16_t)(sum + (sum >> 16));
}

bool dnskey_is_for_zone(const uint8_t *key, size_t size)
{
    return size > KEY_HEADER_SIZE && key[DNSKEY_PROTOCOL] == DNSSEC_PROTOCOL &&
           (load16(key) & (DNSKEY_ZONE | DNSKEY_REVOKED)) == DNSKEY_ZONE;
}

bool ds_from_dnskey(struct ds *ds, const struct name *owner, const uint8_t *key, size_t size,
                    uint8_t digest_type)
{
    static const enum hash hashes[] = {
        [DIGEST_SHA1] = HASH_SHA1, [DIGEST_SHA256] = HASH_SHA256, [DIGEST_SHA384] = HASH_SHA384};

    if (digest_size(digest_type) == 0)
        return false;
    ds->size = KEY_HEADER_SIZE + digest_size(digest_type);
    store16(ds->data, dnskey_tag(key, size));
    ds->data[DS_ALGORITHM] = key[DNSKEY_ALGORITHM];
    ds->data[DS_DIGEST_TYPE] = digest_type;

    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool done = hash_two(context, hashes[digest_type], ds->data + KEY_HEADER_SIZE, owner->wire,
                         owner->size, key, size);
    EVP_MD_CTX_free(context);
    return done;
}

bool ds_equal(const struct ds *a, const struct ds *b)
{
    return a->size == b->size && memcmp(a->data, b->data, a->size) == 0;
}

bool ds_names_key(const struct ds *ds, const struct name *owner, const uint8_t *key, size_t size)
{
    struct ds made;

    return load16(ds->data) == dnskey_tag(key, size) &&
           ds_from_dnskey(&made, owner, key, size, ds->data[DS_DIGEST_TYPE]) && ds_equal(&made, ds);
}

bool nsec3_hash(uint8_t hash[NSEC3_HASH_SIZE], const struct name *name,
                const struct nsec3_parameters *parameters)
{
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool done = true;

    for (unsigned i = 0; done && i <= parameters->iterations; i++)
        done = hash_two(context, HASH_SHA1, hash, i == 0 ? name->wire : hash,
                        i == 0 ? name->size : NSEC3_HASH_SIZE, parameters->salt,
                        parameters->salt_size);
    EVP_MD_CTX_free(context);
    return done;
}
