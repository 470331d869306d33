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

/* Makes the BIO method that joins OpenSSL to a session's buffers, for BIO_meth_free. Returns NULL
 * without memory. */
BIO_METHOD *session_buffers_new(void);

/* OpenSSL's callback for a client's new ticket: stores a copy in the session's `ticket`. Returns 0,
 * so that the original stays OpenSSL's. */
int session_keep_ticket(SSL *ssl, SSL_SESSION *ticket);

/* OpenSSL's info callback: fails the session if the peer asks to renegotiate. */
void session_end_on_renegotiation(const SSL *ssl, int event, int alert);

/* OpenSSL's callback for a server's tickets: sets up `cipher` and `mac` to seal or open one with
 * today's key. Returns what SSL_CTX_set_tlsext_ticket_key_evp_cb expects. */
int ticket_key_apply(SSL *ssl, uint8_t *name, uint8_t *iv, EVP_CIPHER_CTX *cipher, EVP_MAC_CTX *mac,
                     int is_sealing);

/* Replaces OpenSSL's check of a server's chain. Returns 1 to accept it, or 0 with the session's
 * `fault` set. */
int verify_server(X509_STORE_CTX *check, void *context);

/* True if the certificate is valid now, by this host's clock. */
bool certificate_is_current(const X509 *certificate);
