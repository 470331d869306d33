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

/* Makes a server's options, all zeros, with one reference. protocol_options_release on their
 * `options` wipes and frees them. Returns NULL without memory. */
struct qrp_upstream_config *qrp_upstream_config_new(void);

/* As qrp_upstream_config_new, for a listener. `client_keys` is freed with it. */
struct qrp_listen_config *qrp_listen_config_new(void);

/* Returns the whole of a qrp:// server's `options`. */
static inline const struct qrp_upstream_config *
qrp_upstream_config_of(const struct protocol_options *options)
{
    return CONTAINER_OF(options, struct qrp_upstream_config, options);
}

/* Returns the whole of a qrp:// listener's `options`. */
static inline const struct qrp_listen_config *
qrp_listen_config_of(const struct protocol_options *options)
{
    return CONTAINER_OF(options, struct qrp_listen_config, options);
}

/* Sorts `client_keys`. Required once they are filled in, before qrp_listen_admits_key. */
void qrp_listen_sort_keys(struct qrp_listen_config *config);

/* True if the listener serves the client with this public key. */
bool qrp_listen_admits_key(const struct qrp_listen_config *config, const uint8_t *client_key);

/* Parses a public key of 64 hexadecimal digits. Returns NULL, or what is wrong. */
const char *qrp_public_key_from_text(uint8_t key[QRP_KEY_SIZE], const char *text);

/* Reads a secret key from a file that only its owner has access to, and derives the public key.
 * Returns NULL, or what is wrong, which never quotes the file. */
const char *qrp_key_file_read(struct qrp_key_pair *pair, const char *path);

/* Makes a key pair, and writes its secret key to a new file that only its owner can read. Returns
 * NULL, or what is wrong, as when `path` exists. */
const char *qrp_key_file_create(struct qrp_key_pair *pair, const char *path);

/* Derives `secret` from a file of 16 to 4096 bytes that only its owner has access to. Returns NULL,
 * or what is wrong, which never quotes the file. */
const char *qrp_secret_file_read(uint8_t secret[QRP_KEY_SIZE], const char *path);
