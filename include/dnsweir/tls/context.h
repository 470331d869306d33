/* What TLS connections are made from: whom a client trusts, or what a server presents. A context is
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

/* Makes a context for connections to `peer`, with one reference. It trusts the CAs in `ca_file`, or
 * with neither that nor pins the system's. `sibling`, unless NULL, is a context with the system's
 * CAs, and saves reading them again. Returns NULL with `*wrong` set on failure. */
struct tls_context *tls_client_new(const struct tls_peer *peer, const char *ca_file,
                                   const struct tls_context *sibling, const char **wrong);

/* Makes a server's context from the PEM chain in `cert_file`, with one reference. Returns NULL with
 * `*wrong` set on failure. */
struct tls_context *tls_server_new(const char *cert_file, const char **wrong);

/* Gives a server's context the private key in `key_file`, before any other use. Returns NULL, or
 * what is wrong. */
const char *tls_server_set_key(struct tls_context *context, const char *key_file);

/* True if the server's certificate has expired, or is not valid yet. */
bool tls_server_is_out_of_date(const struct tls_context *context);

/* Adds a reference to `context`, which may be NULL, and returns it. */
struct tls_context *tls_context_hold(struct tls_context *context);

/* Gives up a reference to `context`, which may be NULL. The last one frees it. */
void tls_context_release(struct tls_context *context);

/* True if two client contexts have the same name, pins and CAs. NULL equals only NULL. */
bool tls_clients_equal(const struct tls_context *a, const struct tls_context *b);

/* Hands `take` bytes that stand for all that a client checks: the name, the pins and the CAs. */
void tls_client_describe(const struct tls_context *context,
                         void (*take)(void *taker, const void *bytes, size_t size), void *taker);
