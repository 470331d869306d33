/* The DS record that announces a zone's QRP servers (section 3.12 of the draft). No I/O. */
#pragma once

#include "dnsweir/dns/wire.h"
#include "dnsweir/qrp/config.h"

enum { QRP_DIGEST_TYPE = 201, QRP_ALGORITHM_NACL = 204 };

struct qrp_announcement {
    uint16_t port;
    bool has_key;
    struct name name; /* in full */
    uint8_t key[QRP_KEY_SIZE];
};

/* Appends one server to the digest field of a DS record. Its name must be within `zone`. */
void qrp_signal_write(struct writer *digest, const struct name *zone,
                      const struct qrp_announcement *server);

/* Stores up to `room` servers of a DS record's data, and returns their count: 0 for a record that
 * is not for QRP, or is malformed. */
size_t qrp_signal_read(const uint8_t *data, size_t size, const struct name *zone,
                       struct qrp_announcement *servers, size_t room);
