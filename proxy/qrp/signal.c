/* Encodes and decodes the list of servers in the digest field of QRP's DS record. */
#include "dnsweir/qrp/signal.h"

void qrp_signal_write(struct writer *digest, const struct name *zone,
                      const struct qrp_announcement *server)
{
    write_bytes(digest, server->name.wire, (size_t)(server->name.size - zone->size));
    write8(digest, 0);
    if (server->has_key)
        write_bytes(digest, server->key, QRP_KEY_SIZE);
}

static bool read_relative_name(struct reader *in, const struct name *zone, struct name *name)
{
    uint8_t wire[DNS_NAME_MAX];
    struct writer full = {.wire = wire, .capacity = sizeof wire};
    size_t start = in->at;
    size_t offset = 0;

    for (uint8_t length; (length = read8(in)) != 0;) {
        if (length > DNS_LABEL_MAX)
            return false;
        read_skip(in, length);
    }
    if (in->failed)
        return false;
    write_bytes(&full, in->wire + start, in->at - start - 1);
    write_bytes(&full, zone->wire, zone->size);
    return !full.failed && name_from_wire(name, wire, full.size, &offset);
}

size_t qrp_signal_read(const uint8_t *data, size_t size, const struct name *zone,
                       struct qrp_announcement *servers, size_t room)
{
    struct reader in = {.wire = data, .size = size};
    struct qrp_announcement server = {.port = read16(&in)};
    uint8_t algorithm = read8(&in);
    size_t count = 0;

    server.has_key = algorithm == QRP_ALGORITHM_NACL;
    if (read8(&in) != QRP_DIGEST_TYPE || server.port == 0 || (algorithm != 0 && !server.has_key))
        return 0;
    while (in.at < in.size) {
        if (!read_relative_name(&in, zone, &server.name) ||
            !read_skip(&in, server.has_key ? QRP_KEY_SIZE : 0))
            return 0;
        if (server.has_key)
            memcpy(server.key, data + in.at - QRP_KEY_SIZE, QRP_KEY_SIZE);
        if (count < room)
            servers[count++] = server;
    }
    return count;
}
