/* Drives OpenSSL over a session's buffers, keeps a client's ticket, and words its failures. */
#include "tls.h"

#include <assert.h>
#include <openssl/err.h>
#include <stdlib.h>
#include <string.h>

/* The least room that one read is given. A larger record takes several. */
enum { PLAIN_STEP = 2048 };

static int read_unread(BIO *bio, char *bytes, size_t room, size_t *size)
{
    struct tls_session *session = BIO_get_data(bio);

    BIO_clear_retry_flags(bio);
    *size = room < session->unread_size ? room : session->unread_size;
    if (*size == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(bytes, session->unread, *size);
    session->unread += *size;
    session->unread_size -= *size;
    return 1;
}

static int write_wire(BIO *bio, const char *bytes, size_t size, size_t *written)
{
    struct tls_session *session = BIO_get_data(bio);
    uint8_t *room = buffer_reserve(session->wire, size);

    BIO_clear_retry_flags(bio);
    if (room == NULL)
        return 0;
    memcpy(room, bytes, size);
    session->wire->end += size;
    *written = size;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio;
    (void)number;
    (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

BIO_METHOD *session_buffers_new(void)
{
    BIO_METHOD *method = BIO_meth_new(BIO_TYPE_SOURCE_SINK, "buffers");

    if (method != NULL) {
        BIO_meth_set_read_ex(method, read_unread);
        BIO_meth_set_write_ex(method, write_wire);
        BIO_meth_set_ctrl(method, control);
    }
    return method;
}

void tls_ticket_clear(struct tls_ticket *ticket)
{
    SSL_SESSION_free(ticket->session);
    ticket->session = NULL;
}

/* A copy, since OpenSSL spoils the original when its connection is lost. */
int session_keep_ticket(SSL *ssl, SSL_SESSION *ticket)
{
    struct tls_session *session = SSL_get_app_data(ssl);

    tls_ticket_clear(session->ticket);
    session->ticket->session = SSL_SESSION_dup(ticket);
    return 0;
}

static struct tls_session *session_new(struct tls_context *context, struct buffer *wire)
{
    struct tls_session *session = calloc(1, sizeof *session);

    if (session == NULL)
        return NULL;
    session->context = tls_context_hold(context);
    session->wire = wire;
    session->ssl = SSL_new(context->ssl);
    BIO *bio = BIO_new(context->buffers);
    if (session->ssl == NULL || bio == NULL || !SSL_set_app_data(session->ssl, session)) {
        BIO_free(bio);
        tls_session_free(session);
        return NULL;
    }
    BIO_set_data(bio, session);
    BIO_set_init(bio, 1);
    SSL_set_bio(session->ssl, bio, bio);
    return session;
}

/* Resuming checks no certificate and earns a new ticket, so that could outlast the certificate.
 * A ticket of TLS 1.3 serves once, so that nobody on the path can link two connections by it. */
static void offer_ticket(struct tls_session *session)
{
    SSL_SESSION *kept = session->ticket->session;
    const X509 *certificate = kept != NULL ? SSL_SESSION_get0_peer(kept) : NULL;
    SSL_SESSION *copy =
        certificate != NULL && certificate_is_current(certificate) ? SSL_SESSION_dup(kept) : NULL;

    if (copy != NULL && SSL_set_session(session->ssl, copy) &&
        SSL_SESSION_get_protocol_version(copy) >= TLS1_3_VERSION)
        tls_ticket_clear(session->ticket);
    SSL_SESSION_free(copy);
}

struct tls_session *tls_connect(struct tls_context *context, struct buffer *wire,
                                const union address *peer, struct tls_ticket *ticket)
{
    struct tls_session *session = session_new(context, wire);

    if (session == NULL)
        return NULL;
    session->peer = *peer;
    session->ticket = ticket;
    offer_ticket(session);
    ERR_clear_error();
    if ((context->peer.name[0] == '\0' ||
         SSL_set_tlsext_host_name(session->ssl, context->peer.name)) &&
        SSL_get_error(session->ssl, SSL_connect(session->ssl)) == SSL_ERROR_WANT_READ)
        return session;
    tls_session_free(session);
    return NULL;
}

struct tls_session *tls_accept(struct tls_context *context, struct buffer *wire)
{
    struct tls_session *session = session_new(context, wire);

    if (session != NULL)
        SSL_set_accept_state(session->ssl);
    return session;
}

void tls_session_free(struct tls_session *session)
{
    if (session == NULL)
        return;
    SSL_free(session->ssl);
    tls_context_release(session->context);
    free(session);
}

static struct tls_fault protocol_fault(const char *reason)
{
    struct tls_fault fault = {"handshake", "check that this port speaks DNS over TLS 1.2 or later",
                              ""};

    snprintf(fault.detail, sizeof fault.detail, "TLS failed: %s", reason);
    return fault;
}

/* OpenSSL refuses with a warning and goes on, so a peer that never reads could pile those up. */
void session_end_on_renegotiation(const SSL *ssl, int event, int alert)
{
    struct tls_session *session = SSL_get_app_data(ssl);

    if (event == SSL_CB_WRITE_ALERT && (uint8_t)alert == SSL_AD_NO_RENEGOTIATION)
        session->fault = protocol_fault("the peer asked to renegotiate");
}

static enum tls_result fail(struct tls_session *session)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());

    if (session->fault.cause == NULL)
        session->fault = protocol_fault(reason != NULL ? reason : "out of memory");
    if (session->ticket != NULL)
        tls_ticket_clear(session->ticket);
    ERR_clear_error();
    return TLS_FAILED;
}

static enum tls_result read_records(struct tls_session *session, struct buffer *plain)
{
    for (size_t size = 0;; plain->end += size) {
        uint8_t *room = buffer_reserve(plain, PLAIN_STEP);
        if (room == NULL)
            return fail(session);
        int result = SSL_read_ex(session->ssl, room, plain->capacity - plain->end, &size);
        session->is_ready = session->is_ready || SSL_is_init_finished(session->ssl);
        if (session->fault.cause != NULL)
            return fail(session);
        if (result == 1)
            continue;
        int error = SSL_get_error(session->ssl, result);
        if (error == SSL_ERROR_WANT_READ)
            return TLS_GOES_ON;
        return error == SSL_ERROR_ZERO_RETURN ? TLS_PEER_CLOSED : fail(session);
    }
}

enum tls_result tls_unseal(struct tls_session *session, const uint8_t *bytes, size_t size,
                           struct buffer *plain)
{
    if (session->fault.cause != NULL)
        return TLS_FAILED;
    session->unread = bytes;
    session->unread_size = size;
    /* SSL_get_error would take another user's leftovers for ours. */
    ERR_clear_error();
    enum tls_result result = read_records(session, plain);
    session->unread_size = 0;
    return result;
}

bool tls_seal(struct tls_session *session, const uint8_t *plain, size_t size)
{
    assert(session->is_ready);
    for (size_t done = 0, written = 0; !tls_has_failed(session) && done < size; done += written) {
        if (!SSL_write_ex(session->ssl, plain + done, size - done, &written))
            fail(session);
    }
    return !tls_has_failed(session);
}

bool tls_has_failed(const struct tls_session *session)
{
    return session->fault.cause != NULL;
}

void tls_close(struct tls_session *session)
{
    if (session->is_ready && session->fault.cause == NULL &&
        (SSL_get_shutdown(session->ssl) & SSL_SENT_SHUTDOWN) == 0)
        SSL_shutdown(session->ssl);
    ERR_clear_error();
}

size_t tls_unfinished_size(const struct tls_session *session)
{
    if (!session->is_ready)
        return 0;
    /* "RB": just the header has come. A message of the handshake's kind has a buffer of its own. */
    bool in_record =
        SSL_has_pending(session->ssl) || strcmp(SSL_rstate_string(session->ssl), "RB") == 0;
    return (size_t)(in_record + 2 * SSL_in_init(session->ssl)) * SSL3_RT_MAX_PACKET_SIZE;
}

bool tls_is_ready(const struct tls_session *session)
{
    return session->is_ready;
}

bool tls_was_resumed(const struct tls_session *session)
{
    return SSL_session_reused(session->ssl) == 1;
}

struct tls_fault tls_fault_of(const struct tls_session *session, const char *otherwise)
{
    return session->fault.cause != NULL ? session->fault : protocol_fault(otherwise);
}
