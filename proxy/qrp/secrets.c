/* Derives a cookie key and daily token keys from a server's secret, and hashes with them. */
#include "dnsweir/qrp/secrets.h"

#include "dnsweir/dns/wire.h"

#include <sodium.h>

uint64_t qrp_hash(const uint8_t key[QRP_HASH_KEY_SIZE], const void *bytes, size_t size)
{
    uint8_t hash[crypto_shorthash_BYTES];

    crypto_shorthash(hash, bytes, size, key);
    return read64(&(struct reader){.wire = hash, .size = sizeof hash});
}

static void derive_token_keys(struct qrp_secrets *secrets, uint64_t period)
{
    const uint64_t periods[] = {period, period - 1, period + 1};

    secrets->period = period;
    for (size_t i = 0; i < sizeof periods / sizeof *periods; i++) {
        crypto_kdf_derive_from_key(secrets->token_keys[i], QRP_HASH_KEY_SIZE, periods[i],
                                   "qrptoken", secrets->secret);
    }
}

void qrp_secrets_init(struct qrp_secrets *secrets, const uint8_t *secret)
{
    secrets->secret = secret;
    crypto_kdf_derive_from_key(secrets->cookie_key, QRP_HASH_KEY_SIZE, 0, "qrpcooki", secret);
    derive_token_keys(secrets, 0);
}

static uint32_t token_under(struct qrp_secrets *secrets, size_t key, const union address *client,
                            time_t now)
{
    uint64_t period = (uint64_t)now / QRP_TOKEN_PERIOD_SECONDS;

    if (period != secrets->period)
        derive_token_keys(secrets, period);
    return (uint32_t)(qrp_hash(secrets->token_keys[key], address_bytes(client),
                               address_byte_count(client)) >>
                      32);
}

uint32_t qrp_token(struct qrp_secrets *secrets, const union address *client, time_t now)
{
    return token_under(secrets, 0, client, now);
}

bool qrp_token_is_valid(struct qrp_secrets *secrets, const union address *client, time_t now,
                        uint32_t token)
{
    for (size_t i = 0; i < sizeof secrets->token_keys / sizeof *secrets->token_keys; i++) {
        if (token_under(secrets, i, client, now) == token)
            return true;
    }
    return false;
}

uint64_t qrp_cookie(const struct qrp_secrets *secrets, const uint8_t *payload, size_t size)
{
    return qrp_hash(secrets->cookie_key, payload, size);
}
