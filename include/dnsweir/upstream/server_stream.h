/* A stream to a server, in the clear or with TLS: what pooled connections and transfers share. */
#pragma once

#include "dnsweir/upstream/server.h"

#include "dnsweir/net/stream.h"

/* How long a new stream to the server should take until it can carry a query. 0 while its round
 * trip is unknown. */
uint64_t server_handshake_time(const struct server *server);

/* How long an idle connection is kept if the server states no timeout: what the policy says, or
 * else longer the more a new one would cost. */
uint64_t server_idle_timeout(const struct server *server);

/* Starts `stream` as stream_connect does, with TLS if the server has that. `fast_open` is ignored
 * with TLS. The caller closes the stream, and any failure comes through `ended`. */
void server_connect(struct server *server, struct stream *stream,
                    const struct stream_handlers *handlers, bool fast_open);

/* Queues the query on `stream`, framed, and padded if the protocol asks for that. It overwrites
 * upstreams.outgoing. A failure comes through `ended`. */
void server_send(struct server *server, struct stream *stream, const struct query *query,
                 uint16_t id, enum edns_mode mode);

/* Counts a failed TLS handshake, and logs it unless the same cause was logged last. It leaves the
 * server's health alone. */
void server_tls_failed(struct server *server, const struct tls_fault *fault);
