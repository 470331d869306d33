/* Sets up OpenSSL's contexts for clients and servers: ciphers, ALPN, CAs, certificates and keys. */
#include "tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* RFC 9325 section 4.2 for TLS 1.2, and ChaCha20 for routers without AES instructions. */
static const char ciphers[] = "ECDHE+AESGCM:ECDHE+CHACHA20";

static const unsigned char protocol[] = {3, 'd', 'o', 't'};

static const char no_memory[] = "out of memory";

enum { PEM_FILE_SIZE_MAX = 16 << 20 };

/* Without this, OpenSSL would ask on the terminal. */
/* NOLINTNEXTLINE(readability-non-const-parameter): OpenSSL's signature. */
static int refuse_passphrase(char *buffer, int size, int is_writing, void *context)
{
    (void)buffer;
    (void)size;
    (void)is_writing;
    (void)context;
    return -1;
}

static struct tls_context *context_new(const SSL_METHOD *method)
{
    struct tls_context *context = calloc(1, sizeof *context);

    if (context == NULL)
        return NULL;
    context->users = 1;
    pthread_mutex_init(&context->ticket_key.lock, NULL);
    context->ssl = SSL_CTX_new(method);
    context->buffers = session_buffers_new();
    if (context->ssl == NULL || context->buffers == NULL ||
        !SSL_CTX_set_cipher_list(context->ssl, ciphers)) {
        tls_context_release(context);
        return NULL;
    }
    if (SSL_CTX_get_min_proto_version(context->ssl) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context->ssl, TLS1_2_VERSION);
    SSL_CTX_set_options(context->ssl, SSL_OP_NO_COMPRESSION | SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_info_callback(context->ssl, session_end_on_renegotiation);
    SSL_CTX_set_mode(context->ssl, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(context->ssl, 1);
    SSL_CTX_set_default_passwd_cb(context->ssl, refuse_passphrase);
    return context;
}

static struct tls_context *unless_wrong(struct tls_context *context, const char *wrong)
{
    ERR_clear_error();
    if (wrong == NULL)
        return context;
    tls_context_release(context);
    return NULL;
}

/* OpenSSL would wait on a pipe, and read a device without end. */
static const char *check_file(const char *path)
{
    struct stat status;

    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return strerror(errno);
    if (!S_ISREG(status.st_mode))
        return "it is not a regular file";
    return status.st_size > PEM_FILE_SIZE_MAX ? "it is larger than 16 MiB" : NULL;
}

static void sum_up_authorities(struct tls_context *context)
{
    STACK_OF(X509_OBJECT) *all = X509_STORE_get0_objects(SSL_CTX_get_cert_store(context->ssl));

    for (int i = 0; i < sk_X509_OBJECT_num(all); i++) {
        const X509 *certificate = X509_OBJECT_get0_X509(sk_X509_OBJECT_value(all, i));
        uint8_t digest[SHA256_DIGEST_LENGTH];
        if (certificate == NULL || !X509_digest(certificate, EVP_sha256(), digest, NULL))
            continue;
        for (size_t at = 0; at < sizeof digest; at++)
            context->authorities[at] ^= digest[at];
    }
}

static const char *load_authorities(struct tls_context *context, const char *ca_file,
                                    const struct tls_context *sibling)
{
    context->has_authorities = ca_file != NULL || context->peer.pin_count == 0;
    if (ca_file != NULL) {
        const char *wrong = check_file(ca_file);
        if (wrong != NULL)
            return wrong;
        if (!SSL_CTX_load_verify_file(context->ssl, ca_file))
            return "it holds no certificate in PEM form";
    } else if (context->has_authorities && sibling != NULL) {
        SSL_CTX_set1_cert_store(context->ssl, SSL_CTX_get_cert_store(sibling->ssl));
    } else if (context->has_authorities && !SSL_CTX_set_default_verify_paths(context->ssl)) {
        return no_memory;
    }
    sum_up_authorities(context);
    return NULL;
}

struct tls_context *tls_client_new(const struct tls_peer *peer, const char *ca_file,
                                   const struct tls_context *sibling, const char **wrong)
{
    struct tls_context *context = context_new(TLS_client_method());

    *wrong = no_memory;
    if (context == NULL || SSL_CTX_set_alpn_protos(context->ssl, protocol, sizeof protocol) != 0)
        return unless_wrong(context, *wrong);
    context->peer = *peer;
    SSL_CTX_set_verify(context->ssl, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_cert_verify_callback(context->ssl, verify_server, NULL);
    SSL_CTX_set_session_cache_mode(context->ssl,
                                   SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
    SSL_CTX_sess_set_new_cb(context->ssl, session_keep_ticket);
    *wrong = load_authorities(context, ca_file, sibling);
    return unless_wrong(context, *wrong);
}

/* A client that offers only other protocols has come to the wrong service (RFC 7301). */
static int select_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *size,
                           const unsigned char *offered, unsigned offered_size, void *context)
{
    (void)ssl;
    (void)context;
    return SSL_select_next_proto((unsigned char **)chosen, size, protocol, sizeof protocol, offered,
                                 offered_size) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_ALERT_FATAL;
}

struct tls_context *tls_server_new(const char *cert_file, const char **wrong)
{
    struct tls_context *context = context_new(TLS_server_method());

    *wrong = context == NULL ? no_memory : check_file(cert_file);
    if (*wrong != NULL)
        return unless_wrong(context, *wrong);
    /* Tickets resume sessions with no state here for clients to grow. */
    SSL_CTX_set_session_cache_mode(context->ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_tlsext_ticket_key_evp_cb(context->ssl, ticket_key_apply);
    SSL_CTX_set_alpn_select_cb(context->ssl, select_protocol, NULL);
    if (!SSL_CTX_use_certificate_chain_file(context->ssl, cert_file))
        *wrong = ERR_GET_LIB(ERR_peek_error()) == ERR_LIB_SSL
                     ? "OpenSSL finds its key or signature too weak"
                     : "it holds no certificate in PEM form";
    return unless_wrong(context, *wrong);
}

const char *tls_server_set_key(struct tls_context *context, const char *key_file)
{
    const char *wrong = check_file(key_file);

    if (wrong != NULL)
        return wrong;
    BIO *file = BIO_new_file(key_file, "r");
    EVP_PKEY *key = PEM_read_bio_PrivateKey(file, NULL, refuse_passphrase, NULL);
    if (key == NULL)
        wrong = "it holds no private key in PEM form, or only one with a passphrase";
    else if (!X509_check_private_key(SSL_CTX_get0_certificate(context->ssl), key) ||
             !SSL_CTX_use_PrivateKey(context->ssl, key))
        wrong = "it is not the key of the certificate";
    EVP_PKEY_free(key);
    BIO_free(file);
    ERR_clear_error();
    return wrong;
}

bool tls_server_is_out_of_date(const struct tls_context *context)
{
    return !certificate_is_current(SSL_CTX_get0_certificate(context->ssl));
}

struct tls_context *tls_context_hold(struct tls_context *context)
{
    if (context != NULL)
        context->users++;
    return context;
}

void tls_context_release(struct tls_context *context)
{
    if (context == NULL || --context->users > 0)
        return;
    SSL_CTX_free(context->ssl);
    BIO_meth_free(context->buffers);
    pthread_mutex_destroy(&context->ticket_key.lock);
    OPENSSL_cleanse(&context->ticket_key, sizeof context->ticket_key);
    free(context);
}

bool tls_clients_equal(const struct tls_context *a, const struct tls_context *b)
{
    if (a == NULL || b == NULL)
        return a == b;
    return memcmp(&a->peer, &b->peer, sizeof a->peer) == 0 &&
           a->has_authorities == b->has_authorities &&
           memcmp(a->authorities, b->authorities, sizeof a->authorities) == 0;
}

void tls_client_describe(const struct tls_context *context,
                         void (*take)(void *taker, const void *bytes, size_t size), void *taker)
{
    take(taker, &context->peer, sizeof context->peer);
    take(taker, &context->has_authorities, sizeof context->has_authorities);
    take(taker, context->authorities, sizeof context->authorities);
}
