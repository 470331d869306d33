/* Turns DNSKEY data into OpenSSL's keys, and verifies RSA, ECDSA and EdDSA signatures. */
#include "digest.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/dnssec/key.h"

#include <openssl/core_names.h>
#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/param_build.h>
#include <stdlib.h>

/* RFC 3110's sizes. A long exponent would only make each check dear. */
enum { MODULUS_SIZE_MIN = 64, MODULUS_SIZE_MAX = 512, EXPONENT_SIZE_MAX = 8 };

enum { POINT_SIZE_MAX = 96, POINT_UNCOMPRESSED = 4 };

enum family { FAMILY_NONE, FAMILY_RSA, FAMILY_ECDSA, FAMILY_EDDSA };

static const struct algorithm {
    enum family family;
    enum hash hash;
    const char *curve;
    size_t point_size;
} algorithms[] = {
    [5] = {FAMILY_RSA, HASH_SHA1, NULL, 0},
    [7] = {FAMILY_RSA, HASH_SHA1, NULL, 0},
    [8] = {FAMILY_RSA, HASH_SHA256, NULL, 0},
    [10] = {FAMILY_RSA, HASH_SHA512, NULL, 0},
    [13] = {FAMILY_ECDSA, HASH_SHA256, "P-256", 64},
    [14] = {FAMILY_ECDSA, HASH_SHA384, "P-384", 96},
    [15] = {FAMILY_EDDSA, HASH_NONE, "ED25519", 32},
    [16] = {FAMILY_EDDSA, HASH_NONE, "ED448", 57},
};

struct public_key {
    const struct algorithm *algorithm;
    EVP_PKEY *key;
    EVP_PKEY_CTX *verifier; /* setting one up costs as much as an RSA check; EdDSA has none */
};

bool algorithm_is_supported(uint8_t algorithm, bool sha1)
{
    return algorithm < sizeof algorithms / sizeof *algorithms &&
           algorithms[algorithm].family != FAMILY_NONE &&
           (sha1 || algorithms[algorithm].hash != HASH_SHA1);
}

static EVP_PKEY *key_from(const char *kind, OSSL_PARAM_BLD *builder)
{
    OSSL_PARAM *parameters = OSSL_PARAM_BLD_to_param(builder);
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, kind, NULL);
    EVP_PKEY *key = NULL;

    if (parameters != NULL && context != NULL && EVP_PKEY_fromdata_init(context) == 1)
        EVP_PKEY_fromdata(context, &key, EVP_PKEY_PUBLIC_KEY, parameters);
    EVP_PKEY_CTX_free(context);
    OSSL_PARAM_free(parameters);
    return key;
}

static EVP_PKEY *read_rsa(OSSL_PARAM_BLD *builder, const uint8_t *bytes, size_t size)
{
    struct reader in = {.wire = bytes, .size = size};
    size_t exponent_size = read8(&in);
    EVP_PKEY *key = NULL;

    if (exponent_size == 0)
        exponent_size = read16(&in);
    if (!read_skip(&in, exponent_size) || exponent_size > EXPONENT_SIZE_MAX ||
        size - in.at < MODULUS_SIZE_MIN || size - in.at > MODULUS_SIZE_MAX)
        return NULL;
    BIGNUM *exponent = BN_bin2bn(bytes + in.at - exponent_size, (int)exponent_size, NULL);
    BIGNUM *modulus = BN_bin2bn(bytes + in.at, (int)(size - in.at), NULL);
    if (exponent != NULL && modulus != NULL &&
        OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_E, exponent) == 1 &&
        OSSL_PARAM_BLD_push_BN(builder, OSSL_PKEY_PARAM_RSA_N, modulus) == 1)
        key = key_from("RSA", builder);
    BN_free(exponent);
    BN_free(modulus);
    return key;
}

static EVP_PKEY *read_ecdsa(OSSL_PARAM_BLD *builder, const char *curve, const uint8_t *bytes,
                            size_t size)
{
    uint8_t point[1 + POINT_SIZE_MAX] = {POINT_UNCOMPRESSED};

    memcpy(point + 1, bytes, size);
    if (OSSL_PARAM_BLD_push_utf8_string(builder, OSSL_PKEY_PARAM_GROUP_NAME, curve, 0) != 1 ||
        OSSL_PARAM_BLD_push_octet_string(builder, OSSL_PKEY_PARAM_PUB_KEY, point, 1 + size) != 1)
        return NULL;
    return key_from("EC", builder);
}

static EVP_PKEY *read_key(const struct algorithm *algorithm, const uint8_t *bytes, size_t size)
{
    if (algorithm->family != FAMILY_RSA && size != algorithm->point_size)
        return NULL;
    if (algorithm->family == FAMILY_EDDSA)
        return EVP_PKEY_new_raw_public_key_ex(NULL, algorithm->curve, NULL, bytes, size);

    OSSL_PARAM_BLD *builder = OSSL_PARAM_BLD_new();
    EVP_PKEY *key = NULL;
    if (builder != NULL)
        key = algorithm->family == FAMILY_RSA ? read_rsa(builder, bytes, size)
                                              : read_ecdsa(builder, algorithm->curve, bytes, size);
    OSSL_PARAM_BLD_free(builder);
    return key;
}

static bool prepare_verifier(struct public_key *key)
{
    if (key->algorithm->family == FAMILY_EDDSA)
        return true;
    key->verifier = EVP_PKEY_CTX_new_from_pkey(NULL, key->key, NULL);
    return key->verifier != NULL && EVP_PKEY_verify_init(key->verifier) == 1 &&
           EVP_PKEY_CTX_set_signature_md(key->verifier, hash_function(key->algorithm->hash)) == 1;
}

struct public_key *public_key_new(const uint8_t *key, size_t size)
{
    if (!algorithm_is_supported(key[DNSKEY_ALGORITHM], true))
        return NULL;
    struct public_key *made = calloc(1, sizeof *made);
    if (made == NULL)
        return NULL;
    made->algorithm = &algorithms[key[DNSKEY_ALGORITHM]];
    made->key = read_key(made->algorithm, key + KEY_HEADER_SIZE, size - KEY_HEADER_SIZE);
    if (made->key != NULL && prepare_verifier(made))
        return made;
    ERR_clear_error();
    public_key_free(made);
    return NULL;
}

void public_key_free(struct public_key *key)
{
    if (key == NULL)
        return;
    EVP_PKEY_CTX_free(key->verifier);
    EVP_PKEY_free(key->key);
    free(key);
}

static bool verify_hashed(struct public_key *key, const uint8_t *data, size_t size,
                          const uint8_t *signature, size_t signature_size)
{
    uint8_t hash[EVP_MAX_MD_SIZE];
    unsigned hash_size = 0;

    return EVP_Digest(data, size, hash, &hash_size, hash_function(key->algorithm->hash), NULL) ==
               1 &&
           EVP_PKEY_verify(key->verifier, signature, signature_size, hash, hash_size) == 1;
}

/* DNSSEC has the two numbers end to end; OpenSSL wants them in DER. */
static bool verify_ecdsa(struct public_key *key, const uint8_t *data, size_t size,
                         const uint8_t *signature, size_t signature_size)
{
    if (signature_size != key->algorithm->point_size)
        return false;
    int half = (int)signature_size / 2;
    ECDSA_SIG *pair = ECDSA_SIG_new();
    BIGNUM *r = BN_bin2bn(signature, half, NULL);
    BIGNUM *s = BN_bin2bn(signature + half, half, NULL);
    uint8_t *der = NULL;
    int der_size = 0;

    if (pair != NULL && ECDSA_SIG_set0(pair, r, s) == 1) {
        der_size = i2d_ECDSA_SIG(pair, &der);
    } else {
        BN_free(r);
        BN_free(s);
    }
    bool holds = der_size > 0 && verify_hashed(key, data, size, der, (size_t)der_size);
    OPENSSL_free(der);
    ECDSA_SIG_free(pair);
    return holds;
}

static bool verify_eddsa(struct public_key *key, const uint8_t *data, size_t size,
                         const uint8_t *signature, size_t signature_size)
{
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool holds = context != NULL &&
                 EVP_DigestVerifyInit(context, NULL, NULL, NULL, key->key) == 1 &&
                 EVP_DigestVerify(context, signature, signature_size, data, size) == 1;

    EVP_MD_CTX_free(context);
    return holds;
}

bool public_key_verifies(struct public_key *key, const uint8_t *data, size_t size,
                         const uint8_t *signature, size_t signature_size)
{
    static bool (*const verify[])(struct public_key *, const uint8_t *, size_t, const uint8_t *,
                                  size_t) = {
        [FAMILY_RSA] = verify_hashed, [FAMILY_ECDSA] = verify_ecdsa, [FAMILY_EDDSA] = verify_eddsa};

    if (verify[key->algorithm->family](key, data, size, signature, signature_size))
        return true;
    ERR_clear_error();
    return false;
}
