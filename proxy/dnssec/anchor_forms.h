/* The readers of each form. Like anchor_file_read, each is false with the file's `mistake` set. */
#pragma once

#include "dnsweir/dnssec/anchor_file.h"

#include <openssl/x509.h>

/* `text` is UTF-8, with LF for line ends. */
bool read_anchor_lines(struct anchor_file *file, char *text);
bool read_anchor_xml(struct anchor_file *file, const char *text);

/* A certificate or a request, as DER or PEM. */
bool read_anchor_pkix(struct anchor_file *file, const uint8_t *bytes, size_t size);
X509 *certificate_from(const uint8_t *bytes, size_t size);

static inline bool is_der(const uint8_t *bytes, size_t size)
{
    return size > 2 && bytes[0] == 0x30 && (bytes[1] == 0x81 || bytes[1] == 0x82);
}

struct content {
    uint8_t *bytes; /* for the caller to free, whatever happens */
    size_t size;
};

/* Each returns NULL, or what is wrong. The second gives terminated text, unless the file is DER. */
const char *read_exactly(struct content *content, const char *path);
const char *read_decoded(struct content *content, const char *path);
