/* One TLS connection, as a filter between byte buffers. No I/O. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/tls/context.h"
#include "dnsweir/util/buffer.h"

enum { TLS_DETAIL_SIZE = 200 };

struct tls_fault {
    const char *cause; /* a word of docs/logging.md */
    const char *remedy;
    char detail[TLS_DETAIL_SIZE];
};

/* What lets the next connection to a server resume. It starts as zeros. */
struct tls_ticket {
    struct ssl_session_st *session;
};

void tls_ticket_clear(struct tls_ticket *ticket);

enum tls_result { TLS_GOES_ON, TLS_PEER_CLOSED, TLS_FAILED };

struct tls_session;

/* Whatever is for the network is appended to `wire`. It and `ticket` outlive the session.
 * NULL without memory. */
struct tls_session *tls_connect(struct tls_context *context, struct buffer *wire,
                                const union address *peer, struct tls_ticket *ticket);
struct tls_session *tls_accept(struct tls_context *context, struct buffer *wire);
void tls_session_free(struct tls_session *session);

/* Takes all of these bytes from the network, and appends what they decrypt to to `plain`. */
enum tls_result tls_unseal(struct tls_session *session, const uint8_t *bytes, size_t size,
                           struct buffer *plain);

/* Only once tls_is_ready: appends these bytes to the wire, in records of their own. False on
 * failure. */
bool tls_seal(struct tls_session *session, const uint8_t *plain, size_t size);

/* True after any failure, which tls_fault_of explains. Nothing more is sealed or unsealed. */
bool tls_has_failed(const struct tls_session *session);

/* Says that nothing more will be sent, unless the session has failed or never began. */
void tls_close(struct tls_session *session);

/* After the handshake: about how much memory is held for a record that has come in part. */
size_t tls_unfinished_size(const struct tls_session *session);

bool tls_is_ready(const struct tls_session *session);
bool tls_was_resumed(const struct tls_session *session);

/* Why the session failed; or, for one whose connection ended during the handshake, `otherwise`. */
struct tls_fault tls_fault_of(const struct tls_session *session, const char *otherwise);
