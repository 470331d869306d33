/* The readers of each form. Like anchor_file_read, each is false with the file's `mistake` set. */
#pragma once

#include "dnsweir/dnssec/anchor_file.h"

#include <openssl/x509.h>

/* Reads DS and DNSKEY records from `text`, which it changes: UTF-8, with LF for line ends. */
bool read_anchor_lines(struct anchor_file *file, char *text);

/* Reads IANA's XML from `text`, which is UTF-8. */
bool read_anchor_xml(struct anchor_file *file, const char *text);

/* Reads a certificate or a signing request, as DER or PEM. */
bool read_anchor_pkix(struct anchor_file *file, const uint8_t *bytes, size_t size);

/* Parses a certificate in DER or PEM, for X509_free. Returns NULL if there is none. */
X509 *certificate_from(const uint8_t *bytes, size_t size);

/* True if the bytes start as a certificate or request in DER does. */
static inline bool is_der(const uint8_t *bytes, size_t size)
{
    return size > 2 && bytes[0] == 0x30 && (bytes[1] == 0x81 || bytes[1] == 0x82);
}

struct content {
    uint8_t *bytes; /* for the caller to free, whatever happens */
    size_t size;
};

/* Reads a regular file of at most ANCHOR_FILE_SIZE_MAX, byte for byte. Returns NULL, or what is
 * wrong. */
const char *read_exactly(struct content *content, const char *path);

/* As read_exactly, but unless the file is DER it gives terminated UTF-8, with LF for line ends. */
const char *read_decoded(struct content *content, const char *path);
