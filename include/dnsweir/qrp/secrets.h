/* A server's tokens and cookies. Servers with one secret and the same date agree on both. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/qrp/config.h"

#include <time.h>

enum { QRP_HASH_KEY_SIZE = 16, QRP_TOKEN_PERIOD_SECONDS = 86400 };

struct qrp_secrets {
    const uint8_t *secret;
    uint8_t cookie_key[QRP_HASH_KEY_SIZE];
    uint64_t period;
    /* For this period, the one before, and the next, in which a faster clock may be already. */
    uint8_t token_keys[3][QRP_HASH_KEY_SIZE];
};

/* Derives the keys from `secret`, which has QRP_KEY_SIZE bytes and must outlive `secrets`. */
void qrp_secrets_init(struct qrp_secrets *secrets, const uint8_t *secret);

/* Returns the token for the address of `client` at `now`. It may update the keys, so `secrets` is
 * for one thread. */
uint32_t qrp_token(struct qrp_secrets *secrets, const union address *client, time_t now);

/* True if `token` is the client's in the period of `now`, the one before or the next. It too may
 * update the keys. */
bool qrp_token_is_valid(struct qrp_secrets *secrets, const union address *client, time_t now,
                        uint32_t token);

/* Returns the cookie that identifies a payload across its pages. */
uint64_t qrp_cookie(const struct qrp_secrets *secrets, const uint8_t *payload, size_t size);

/* Returns the SipHash of `bytes`, read as a big-endian number. */
uint64_t qrp_hash(const uint8_t key[QRP_HASH_KEY_SIZE], const void *bytes, size_t size);
