/* A client's connection, whatever is spoken on it: its admission, TLS handshake, idle time, flow
 * control and orderly end. A connection_protocol turns its bytes into queries. */
#pragma once

#include "context.h"
#include "dnsweir/net/stream.h"

struct connection;

struct connection_protocol {
    /* Of the protocol's own structure, which starts with the connection. The rest starts as zeros.
     */
    size_t size;

    /* As a stream's handler of that name. It hands each query to connection_query. */
    void (*received)(struct connection *connection);

    /* True if a whole query waits in the stream's input. */
    bool (*has_query)(const struct stream *stream);

    /* Queues the reply to the query that came with `stream_id`. */
    void (*send)(struct connection *connection, uint32_t stream_id, const uint8_t *wire,
                 size_t size);

    /* As for stream_secure; may be NULL. */
    record_sizer *record_size;
};

/* Accepts the connections of one endpoint. */
struct stream_listener {
    struct listener listener;
    const struct connection_protocol *protocol;
    struct resolver *resolver;
    struct connection_table *table;
    struct endpoint endpoint;
    struct tls_context *tls; /* NULL in the clear */
    struct event readable;
    struct timer resume;
};

enum phase {
    PHASE_OPEN,
    PHASE_CLOSING,   /* still takes what the client had sent before it was told to stop */
    PHASE_DRAINING,  /* answers what it has received */
    PHASE_LINGERING, /* has sent FIN */
};

struct connection {
    struct stream stream;
    struct channel channel;
    const struct connection_protocol *protocol;
    struct stream_listener *listener; /* may be gone once the channel is closed */
    struct table_entry entry;
    struct list handshake; /* in connection_table.handshaking */
    uint64_t handshake_deadline;
    struct origin origin;
    union address server; /* on the intercept port */
    struct timer timer;
    enum phase phase;
    bool released; /* by the stream; the last running query then frees the connection */
    uint32_t running;
    size_t counted_unsent; /* its part of connection_table.unsent */
    uint64_t queries;
    uint64_t active_at; /* the last whole query, or progress with a reply */
    uint64_t expires_at;
    uint32_t idle_timeout_ms;
    bool timeout_stated;
};

/* As listener_new, for connections that speak `protocol`. */
struct listener *stream_listener_new(struct listener_context *context,
                                     const struct endpoint *endpoint, int fd,
                                     const struct connection_protocol *protocol);

/* Serves an accepted socket as a connection, which frees itself. It takes over `fd` and the
 * client's slot in the admission, unless it returns false for want of memory. `origin` is copied,
 * and lacks only its channel. */
bool connection_start(struct stream_listener *listener, int fd, const struct origin *origin);

/* Hands a query to the resolver, which does not keep its bytes. The protocol's `send` gets
 * `stream_id` back with the reply. That may happen, and the stream may be paused or closed, before
 * this returns. */
void connection_query(struct connection *connection, uint32_t stream_id, const uint8_t *wire,
                      size_t size);

/* Each connection answers what it has received, states a timeout of zero, and closes. */
void connections_drain(struct connection_table *table);

/* Closes each of the table's connections now, and drops its unsent replies. */
void connections_close(struct connection_table *table);

/* For connection_table_init. */
extern const struct table_handlers connection_table_handlers;
