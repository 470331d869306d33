/* Reads the options of qrp:// servers and listeners, and their key files. */
#include "dnsweir/qrp/config.h"
#include "protocols.h"
#include "sections.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TRANSFER_MB_DEFAULT = 16, TRANSFER_MB_MAX = 1024, MB = 1 << 20 };

static const char key_file_allowed[] = "a file that `dnsweir qrp keygen` wrote";

static uint32_t read_transfer_size(struct loader *loader, struct object *options)
{
    uint32_t megabytes = TRANSFER_MB_DEFAULT;

    read_number(loader, object_get(options, "max_transfer_mb"), 1, TRANSFER_MB_MAX, &megabytes);
    return megabytes * MB;
}

/* The value is not repeated, since it may be a secret key in the wrong place. */
static bool read_public_key(struct loader *loader, const struct node *node, uint8_t *key)
{
    const char *wrong =
        qrp_public_key_from_text(key, node_text(node) != NULL ? node_text(node) : "");

    if (wrong != NULL)
        report(loader, node, "bad value: %s; allowed: what `dnsweir qrp keygen` printed", wrong);
    return wrong == NULL;
}

static void report_file(struct loader *loader, const struct node *node, const char *wrong)
{
    uint8_t key[QRP_KEY_SIZE];

    if (qrp_public_key_from_text(key, node_text(node)) == NULL)
        report(loader, node, "bad value: it is a key, not a path; allowed: %s", key_file_allowed);
    else
        report_value(loader, node, wrong, key_file_allowed);
}

/* What a file gave. After the proxy has given up root, a reload may be unable to read it again. */
struct secret_file {
    struct secret_file *next;
    bool is_key;
    struct qrp_key_pair pair; /* of a `secret_file`, only the secret half */
    char path[];
};

static const struct secret_file *read_before(const struct policy *previous, const char *path,
                                             bool is_key)
{
    if (previous == NULL || access(path, R_OK) == 0 || errno != EACCES)
        return NULL;
    const struct secret_file *file = previous->secret_files;
    while (file != NULL && (file->is_key != is_key || strcmp(file->path, path) != 0))
        file = file->next;
    return file;
}

static const struct secret_file *read_secret_file(struct loader *loader, const struct node *node,
                                                  bool is_key)
{
    struct path path;
    const char *wrong = NULL;

    if (!read_path(loader, node, &path))
        return NULL;
    struct secret_file *file = allocated(loader, calloc(1, sizeof *file + strlen(path.text) + 1));
    if (file == NULL)
        return NULL;
    file->next = loader->policy->secret_files;
    loader->policy->secret_files = file;
    file->is_key = is_key;
    memcpy(file->path, path.text, strlen(path.text));

    const struct secret_file *before = read_before(loader->source->previous, path.text, is_key);
    if (before != NULL)
        file->pair = before->pair;
    else
        wrong = is_key ? qrp_key_file_read(&file->pair, path.text)
                       : qrp_secret_file_read(file->pair.secret_key, path.text);
    if (wrong != NULL)
        report_file(loader, node, wrong);
    return wrong == NULL ? file : NULL;
}

void free_secret_files(struct policy *policy)
{
    for (struct secret_file *files = policy->secret_files, *next; files != NULL; files = next) {
        next = files->next;
        sodium_memzero(&files->pair, sizeof files->pair);
        free(files);
    }
}

static bool read_key_file(struct loader *loader, const struct node *node, struct qrp_key_pair *pair)
{
    const struct secret_file *file = read_secret_file(loader, node, true);

    if (file != NULL)
        *pair = file->pair;
    return file != NULL;
}

static void read_discovery(struct loader *loader, struct object *options,
                           struct qrp_upstream_config *config)
{
    const struct node *zone = object_get(options, "discover");
    const struct node *name = object_get(options, "name");

    config->discovers = zone != NULL && read_name(loader, zone, &config->zone);
    config->has_name = name != NULL && read_name(loader, name, &config->name);
    if (zone != NULL && config->has_public_key)
        report(loader, zone, "no use beside public_key; allowed: one of the two");
    if (name != NULL && zone == NULL)
        report(loader, name, "no use without discover; allowed: only with it");
    else if (config->discovers && config->has_name && !name_within(&config->name, &config->zone))
        report_value(loader, name, "it is outside the zone", "a name server's full name");
}

void load_qrp_server(struct loader *loader, struct object *options, const struct url *url,
                     struct server_config *server)
{
    struct qrp_upstream_config *config = allocated(loader, qrp_upstream_config_new());
    uint32_t mtu = QRP_MTU_DEFAULT;
    uint32_t count = 0;

    (void)url;
    if (config == NULL)
        return;
    const struct node *public_key = object_get(options, "public_key");
    config->has_public_key =
        public_key != NULL && read_public_key(loader, public_key, config->public_key);
    read_number(loader, object_get(options, "mtu"), QRP_MTU_MIN, QRP_MTU_MAX, &mtu);
    read_number(loader, object_get(options, "count"), 1, QRP_WINDOW_MAX, &count);
    config->mtu = (uint16_t)mtu;
    config->count = (uint8_t)count;
    config->max_transfer_size = read_transfer_size(loader, options);
    read_discovery(loader, options, config);

    const struct node *key_file = object_get(options, "key_file");
    if (key_file == NULL)
        crypto_box_keypair(config->own.public_key, config->own.secret_key);
    else if (public_key == NULL && !config->discovers)
        report(loader, key_file, "no use in the clear; allowed: with public_key or discover");
    else
        config->has_key_file = read_key_file(loader, key_file, &config->own);
    config->options.identity =
        identity_add(identity_add(identity_add(0, config->public_key, QRP_KEY_SIZE),
                                  config->zone.wire, config->zone.size),
                     config->name.wire, config->name.size);
    server->options = &config->options;
    server->is_encrypted = config->has_public_key;
    server->is_discovered = config->discovers;
}

static void read_server_keys(struct loader *loader, const struct node *list,
                             struct qrp_listen_config *config)
{
    if (read_count(loader, list) > QRP_KEYS_MAX) {
        report(loader, list, "%zu keys; allowed: at most %d", items_count(list), QRP_KEYS_MAX);
        return;
    }
    for (const struct node *item = items_first(list); item; item = items_next(list, item)) {
        struct qrp_key_pair *pair = &config->keys[config->key_count];
        if (!read_key_file(loader, item, pair))
            continue;
        for (size_t i = 0; i < config->key_count; i++) {
            if (memcmp(config->keys[i].public_key, pair->public_key, sizeof(uint32_t)) == 0)
                report_value(loader, item, "an earlier key has the same tag", "each key once");
        }
        config->key_count++;
    }
}

static void read_client_keys(struct loader *loader, const struct node *list,
                             struct qrp_listen_config *config)
{
    size_t count = read_count(loader, list);

    if (count > 0)
        config->client_keys = allocated(loader, calloc(count, QRP_KEY_SIZE));
    if (config->client_keys == NULL)
        return;
    for (const struct node *item = items_first(list); item; item = items_next(list, item))
        read_public_key(loader, item, config->client_keys[config->client_key_count++]);
    qrp_listen_sort_keys(config);
}

static void read_secret(struct loader *loader, const struct node *node,
                        struct qrp_listen_config *config)
{
    const struct secret_file *file = node != NULL ? read_secret_file(loader, node, false) : NULL;

    config->has_secret_file = file != NULL;
    if (file != NULL)
        memcpy(config->secret, file->pair.secret_key, QRP_KEY_SIZE);
    else
        randombytes_buf(config->secret, QRP_KEY_SIZE);
}

void load_qrp_listener(struct loader *loader, struct object *options, const struct node *entry,
                       struct listen_config *listener)
{
    struct qrp_listen_config *config = allocated(loader, qrp_listen_config_new());

    (void)entry;
    if (config == NULL)
        return;
    listener->options = &config->options;
    listener->also_serves_udp = address_port(&listener->address) == DNS_PORT;

    const struct node *key_files = object_get(options, "key_file");
    const struct node *required = object_get(options, "require_encryption");
    const struct node *client_keys = object_get(options, "client_keys");
    read_server_keys(loader, key_files, config);
    read_client_keys(loader, client_keys, config);
    config->require_encryption = client_keys != NULL;
    read_bool(loader, required, &config->require_encryption);
    read_secret(loader, object_get(options, "secret_file"), config);
    config->max_transfer_size = read_transfer_size(loader, options);

    if (client_keys != NULL && !config->require_encryption)
        report_value(loader, required, "anyone could get round client_keys", "true");
    else if (config->require_encryption && key_files == NULL)
        report(loader, options->node,
               "missing key \"key_file\", which encryption needs; allowed: %s", key_file_allowed);
}
