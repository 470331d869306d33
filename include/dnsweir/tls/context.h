/* What TLS connections are made from: whom a client trusts, or what a server shows. A context is
 * immutable and counts its users, so any thread may hold it beyond the life of its policy. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TLS_PIN_SIZE = 32, TLS_PINS_MAX = 8, HOST_NAME_SIZE = 254 };

/* Unused bytes are zeros, so that two can be compared whole. */
struct tls_peer {
    char name[HOST_NAME_SIZE]; /* empty: the certificate must hold the address */
    uint8_t pin_count;
    uint8_t pins[TLS_PINS_MAX][TLS_PIN_SIZE]; /* SHA-256 of a SubjectPublicKeyInfo */
};

struct tls_context;

/* Each returns NULL with `*wrong` set. With neither `ca_file` nor pins the system's CAs count;
 * `sibling`, unless NULL, is such a context and saves reading them again. */
struct tls_context *tls_client_new(const struct tls_peer *peer, const char *ca_file,
                                   const struct tls_context *sibling, const char **wrong);
struct tls_context *tls_server_new(const char *cert_file, const char **wrong);

/* Completes a server's context, before any other use. Returns NULL, or what is wrong. */
const char *tls_server_set_key(struct tls_context *context, const char *key_file);

/* True if the server's certificate has expired, or is not valid yet. */
bool tls_server_is_out_of_date(const struct tls_context *context);

/* These take NULL. */
struct tls_context *tls_context_hold(struct tls_context *context);
void tls_context_release(struct tls_context *context);
bool tls_clients_equal(const struct tls_context *a, const struct tls_context *b);

/* The name that a client asks for, or "". */
const char *tls_client_name(const struct tls_context *context);
