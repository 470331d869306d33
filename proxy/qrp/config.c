/* Makes, compares and wipes QRP's options. Secrets made for one run are never compared. */
#include "dnsweir/qrp/config.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

static bool upstream_configs_equal(const struct protocol_options *left,
                                   const struct protocol_options *right)
{
    const struct qrp_upstream_config *a = qrp_upstream_config_of(left);
    const struct qrp_upstream_config *b = qrp_upstream_config_of(right);

    return a->mtu == b->mtu && a->count == b->count &&
           a->max_transfer_size == b->max_transfer_size &&
           memcmp(a->public_key, b->public_key, QRP_KEY_SIZE) == 0 &&
           a->has_key_file == b->has_key_file &&
           (!a->has_key_file || memcmp(a->own.public_key, b->own.public_key, QRP_KEY_SIZE) == 0) &&
           name_equal(&a->zone, &b->zone) && name_equal(&a->name, &b->name);
}

static void destroy_upstream_config(struct counted *counted)
{
    struct qrp_upstream_config *config =
        CONTAINER_OF(counted, struct qrp_upstream_config, options.counted);

    sodium_memzero(config, sizeof *config);
    free(config);
}

struct qrp_upstream_config *qrp_upstream_config_new(void)
{
    struct qrp_upstream_config *config = calloc(1, sizeof *config);

    if (config != NULL) {
        counted_init(&config->options.counted, destroy_upstream_config);
        config->options.equal = upstream_configs_equal;
    }
    return config;
}

static bool listen_configs_equal(const struct protocol_options *left,
                                 const struct protocol_options *right)
{
    const struct qrp_listen_config *a = qrp_listen_config_of(left);
    const struct qrp_listen_config *b = qrp_listen_config_of(right);

    return sodium_memcmp(a->keys, b->keys, sizeof a->keys) == 0 &&
           a->has_secret_file == b->has_secret_file &&
           (!a->has_secret_file || sodium_memcmp(a->secret, b->secret, QRP_KEY_SIZE) == 0) &&
           a->require_encryption == b->require_encryption &&
           a->max_transfer_size == b->max_transfer_size &&
           a->client_key_count == b->client_key_count &&
           (a->client_key_count == 0 ||
            memcmp(a->client_keys, b->client_keys, a->client_key_count * QRP_KEY_SIZE) == 0);
}

static void destroy_listen_config(struct counted *counted)
{
    struct qrp_listen_config *config =
        CONTAINER_OF(counted, struct qrp_listen_config, options.counted);

    free(config->client_keys);
    sodium_memzero(config, sizeof *config);
    free(config);
}

struct qrp_listen_config *qrp_listen_config_new(void)
{
    struct qrp_listen_config *config = calloc(1, sizeof *config);

    if (config != NULL) {
        counted_init(&config->options.counted, destroy_listen_config);
        config->options.equal = listen_configs_equal;
    }
    return config;
}

static int compare_keys(const void *a, const void *b)
{
    return memcmp(a, b, QRP_KEY_SIZE);
}

void qrp_listen_sort_keys(struct qrp_listen_config *config)
{
    qsort(config->client_keys, config->client_key_count, QRP_KEY_SIZE, compare_keys);
}

bool qrp_listen_admits_key(const struct qrp_listen_config *config, const uint8_t *client_key)
{
    return config->client_key_count == 0 ||
           bsearch(client_key, config->client_keys, config->client_key_count, QRP_KEY_SIZE,
                   compare_keys) != NULL;
}
