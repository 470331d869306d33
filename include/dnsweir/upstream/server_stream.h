/* A stream to a server, in the clear or with TLS: what pooled connections and transfers share. */
#pragma once

#include "dnsweir/upstream/server.h"

#include "dnsweir/net/stream.h"

/* How long a new one should take until it can carry a query. */
uint64_t server_handshake_time(const struct server *server);

/* Starts to connect to it, with TLS if it has that. */
void server_connect(struct server *server, struct stream *stream,
                    const struct stream_handlers *handlers, bool fast_open);

void server_send(struct server *server, struct stream *stream, const struct query *query,
                 uint16_t id, enum edns_mode mode);

/* Counts a TLS handshake that failed, and logs it unless it is no news. */
void server_tls_failed(struct server *server, const struct tls_fault *fault);
