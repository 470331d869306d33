/* The TCP or TLS transport of one server: tcp_pool.c spreads attempts over connections,
 * tcp_connection.c runs each, and tcp_silence.c decides what a quiet one means. */
#pragma once

#include "dnsweir/upstream/server_stream.h"

struct tcp_pool {
    struct transport transport;
    struct list connections; /* oldest first, so that the extra ones fall idle */
    size_t connection_count;
    struct list probe_connections; /* each carries one probe, so that nothing holds it up */
    uint32_t in_flight_limit; /* per connection; below the policy's if the server cannot cope */
    uint64_t limit_changed_at;
    size_t connections_allowed; /* since the server turned one more away */
    uint64_t connections_allowed_until;
    uint64_t fast_open_after;
    uint64_t pings_after;
};

struct tcp_connection {
    struct stream stream;
    struct tcp_pool *pool;
    struct list link;
    struct timer timer;

    struct list attempts;
    uint32_t in_flight; /* abandoned attempts too: their IDs are still taken */
    uint32_t awaited;
    uint64_t answers;
    uint64_t opened_at;
    uint64_t quiet_since; /* the last answer, or the last change between idle and busy */
    uint64_t idle_timeout;
    bool for_probe;
    bool used;
    bool reused_after_idle;
    bool stalled;  /* takes no queries until it answers again */
    bool draining; /* takes no queries ever again */

    /* A ping is a probe's query on a silent connection. If it is answered, the silence is
     * that of slow names, and no fault of the connection. */
    struct asker ping;
    uint64_t check_at; /* when to send one, or to give it up */
    bool ping_was_answered;
    bool has_timed_out;

    uint16_t next_id;
    uint16_t slot_mask;
    struct attempt *slots[]; /* by ID */
};

static inline struct server *connection_server(const struct tcp_connection *connection)
{
    return connection->pool->transport.server;
}

/* NULL without memory. */
struct tcp_connection *tcp_connection_open(struct tcp_pool *pool, bool for_probe);
bool tcp_connection_has_room(const struct tcp_connection *connection,
                             const struct attempt *attempt);
void tcp_connection_send(struct tcp_connection *connection, struct attempt *attempt);
void tcp_connection_abandon(struct attempt *attempt);

/* Ends its attempts with `failure`, and leaves the pool. */
void tcp_connection_close(struct tcp_connection *connection, enum attempt_failure failure,
                          const char *reason);

void tcp_connection_set_may_have_arrived(struct tcp_connection *connection, bool may_have_arrived);

void tcp_silence_init(struct tcp_connection *connection);

/* Each follows the event that it is named for, and the change of counts that came with it. */
void tcp_silence_on_ready(struct tcp_connection *connection);
void tcp_silence_on_query(struct tcp_connection *connection, struct attempt *attempt);
void tcp_silence_on_answer(struct tcp_connection *connection, const struct attempt *attempt);
void tcp_silence_on_hang_up(const struct tcp_connection *connection);
void tcp_silence_set_timer(struct tcp_connection *connection);

/* The server closed a connection with `in_flight` queries on it, and that may be why. */
void tcp_pool_shrink_limit(struct tcp_pool *pool, uint32_t in_flight);

/* The server hung up on a lone query, so the number in flight was not what troubled it. */
void tcp_pool_restore_limit(struct tcp_pool *pool);

/* True if it has had no answer, while an older connection to the server is in good order. */
bool tcp_pool_has_working_older(const struct tcp_connection *connection);

/* The server turned away one of the pool's connections, but serves the others. */
void tcp_pool_limit_connections(struct tcp_pool *pool);

/* Records that a connection could not be made. Returns what that means for its attempts. */
enum attempt_failure tcp_pool_connect_failed(struct tcp_pool *pool, int error);

/* As server_failed, unless TCP is only this server's transport for truncated answers. */
void tcp_pool_blame_server(struct tcp_pool *pool, enum server_fault fault, const char *reason);
