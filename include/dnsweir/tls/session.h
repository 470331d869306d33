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

/* Frees what the ticket holds, and leaves it empty. */
void tls_ticket_clear(struct tls_ticket *ticket);

enum tls_result { TLS_GOES_ON, TLS_PEER_CLOSED, TLS_FAILED };

struct tls_session;

/* Starts a client's session with `peer`, resumed from `ticket` if it can be; new tickets are stored
 * there. Whatever is for the network, from the first hello on, is appended to `wire`. `wire` and
 * `ticket` must outlive the session, which holds its own reference to `context`. Returns NULL
 * without memory. */
struct tls_session *tls_connect(struct tls_context *context, struct buffer *wire,
                                const union address *peer, struct tls_ticket *ticket);

/* Starts a server's session, with `context` and `wire` as for tls_connect. Returns NULL without
 * memory. */
struct tls_session *tls_accept(struct tls_context *context, struct buffer *wire);

/* Frees `session`, which may be NULL. It sends nothing: see tls_close. */
void tls_session_free(struct tls_session *session);

/* Takes all `size` bytes from the network, advances the handshake, and appends what they decrypt to
 * `plain`. That may have grown whatever the result. */
enum tls_result tls_unseal(struct tls_session *session, const uint8_t *bytes, size_t size,
                           struct buffer *plain);

/* Encrypts `plain` onto the wire, in records of its own. Only once tls_is_ready. Returns false on
 * failure. */
bool tls_seal(struct tls_session *session, const uint8_t *plain, size_t size);

/* True after any failure, which tls_fault_of explains. Nothing more is sealed or unsealed. */
bool tls_has_failed(const struct tls_session *session);

/* Appends close_notify to the wire, once, unless the session has failed or is still in its
 * handshake. */
void tls_close(struct tls_session *session);

/* Estimates the memory that is held for a record that has come in part. Returns 0 during the
 * handshake. */
size_t tls_unfinished_size(const struct tls_session *session);

/* True once the handshake is over. */
bool tls_is_ready(const struct tls_session *session);

/* True if the handshake resumed an earlier session. */
bool tls_was_resumed(const struct tls_session *session);

/* Returns why the session failed. If it has not, as when its connection ended during the handshake,
 * returns a handshake fault with the reason `otherwise`. */
struct tls_fault tls_fault_of(const struct tls_session *session, const char *otherwise);
