/* The options of `qrp://` upstreams and listeners, and the files that hold their keys. */
#pragma once

#include "dnsweir/dns/name.h"
#include "dnsweir/dns/protocol.h"
#include "dnsweir/util/list.h"

enum { QRP_KEY_SIZE = 32, QRP_KEY_TEXT_SIZE = 2 * QRP_KEY_SIZE + 1, QRP_KEYS_MAX = 8 };
enum { QRP_MTU_MIN = 600, QRP_MTU_DEFAULT = 1280, QRP_MTU_MAX = 4096 };

/* The most pages that are in flight for one transfer, and that one request is given. */
enum { QRP_WINDOW_MAX = 64 };

struct qrp_key_pair {
    uint8_t public_key[QRP_KEY_SIZE];
    uint8_t secret_key[QRP_KEY_SIZE];
};

struct qrp_upstream_config {
    struct protocol_options options;
    uint16_t mtu;
    uint8_t count; /* 0: one in the tunnel, else what the window allows */
    uint32_t max_transfer_size;
    bool has_public_key;
    uint8_t public_key[QRP_KEY_SIZE];
    bool has_key_file;
    struct qrp_key_pair own; /* from `key_file`, or made for this run */
    bool discovers;
    struct name zone;
    bool has_name;
    struct name name; /* in the zone's DS record */
};

struct qrp_listen_config {
    struct protocol_options options;
    struct qrp_key_pair keys[QRP_KEYS_MAX];
    size_t key_count;
    bool has_secret_file;
    uint8_t secret[QRP_KEY_SIZE]; /* from `secret_file`, or made for this run */
    bool require_encryption;
    uint8_t (*client_keys)[QRP_KEY_SIZE]; /* sorted; none: any */
    size_t client_key_count;
    uint32_t max_transfer_size;
};

/* Each is all zeros but for `options`, by which it is released and wiped. NULL without memory. */
struct qrp_upstream_config *qrp_upstream_config_new(void);
struct qrp_listen_config *qrp_listen_config_new(void);

/* From the `options` of a qrp:// server, and of a qrp:// listener. */
static inline const struct qrp_upstream_config *
qrp_upstream_config_of(const struct protocol_options *options)
{
    return CONTAINER_OF(options, struct qrp_upstream_config, options);
}

static inline const struct qrp_listen_config *
qrp_listen_config_of(const struct protocol_options *options)
{
    return CONTAINER_OF(options, struct qrp_listen_config, options);
}

/* Once `client_keys` is filled, and before qrp_listen_admits_key. */
void qrp_listen_sort_keys(struct qrp_listen_config *config);

/* True if the listener serves the client with this public key. */
bool qrp_listen_admits_key(const struct qrp_listen_config *config, const uint8_t *client_key);

/* Each returns NULL, or what is wrong. None repeats anything from a file. */
const char *qrp_public_key_from_text(uint8_t key[QRP_KEY_SIZE], const char *text);
const char *qrp_key_file_read(struct qrp_key_pair *pair, const char *path);
const char *qrp_key_file_create(struct qrp_key_pair *pair, const char *path);
const char *qrp_secret_file_read(uint8_t secret[QRP_KEY_SIZE], const char *path);
