/* What the files of this folder share. */
#pragma once

#include "dnsweir/tls/session.h"

#include <openssl/ssl.h>
#include <pthread.h>
#include <stdatomic.h>

struct ticket_key {
    pthread_mutex_t lock;
    bool is_set;
    time_t day;
    struct {
        uint8_t name[16];
        uint8_t cipher[32];
        uint8_t mac[32];
    } secrets;
};

struct tls_context {
    atomic_size_t users;
    SSL_CTX *ssl;
    BIO_METHOD *buffers;

    struct ticket_key ticket_key; /* a server's */

    /* A client's. */
    struct tls_peer peer;
    bool has_authorities;
    uint8_t authorities[SHA256_DIGEST_LENGTH]; /* stands for the set of them */
};

struct tls_session {
    struct tls_context *context;
    SSL *ssl;
    struct buffer *wire;
    const uint8_t *unread;
    size_t unread_size;
    struct tls_ticket *ticket;
    union address peer;
    bool is_ready;
    struct tls_fault fault; /* `cause` is NULL until there is one */
};

/* session.c: the BIO that joins OpenSSL to a session's buffers, and OpenSSL's callbacks. */
BIO_METHOD *session_buffers_new(void);
int session_keep_ticket(SSL *ssl, SSL_SESSION *ticket);
void session_end_on_renegotiation(const SSL *ssl, int event, int alert);

/* ticket_key.c: sets up `cipher` and `mac` for OpenSSL to seal or open a server's ticket. */
int ticket_key_apply(SSL *ssl, uint8_t *name, uint8_t *iv, EVP_CIPHER_CTX *cipher, EVP_MAC_CTX *mac,
                     int is_sealing);

/* verify.c: takes the place of OpenSSL's check of a server's chain. */
int verify_server(X509_STORE_CTX *check, void *context);
bool certificate_is_current(const X509 *certificate);
