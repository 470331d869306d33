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
    bool is_measured; /* the round trip of its handshake has been taken in */
    bool used;
    bool reused_after_idle;
    bool stalled;  /* takes no queries until it answers again */
    bool draining; /* takes no queries ever again */

    /* A ping is a probe's query on a silent connection. If it is answered, the silence is
     * that of slow names, and no fault of the connection. */
    struct asker ping;
    uint64_t check_at; /* when to send a ping, or to give it up */
    bool ping_was_answered;
    bool has_timed_out;

    uint16_t next_id;
    uint16_t slot_mask;
    struct attempt *slots[]; /* by ID */
};

/* The server that the connection leads to. */
static inline struct server *connection_server(const struct tcp_connection *connection)
{
    return connection->pool->transport.server;
}

/* Starts to connect, and adds the connection to the pool, which owns it. Attempts may be sent at
 * once. One `for_probe` carries a single probe. NULL without memory. */
struct tcp_connection *tcp_connection_open(struct tcp_pool *pool, bool for_probe);

/* True if the connection takes queries, and has room for this queued attempt. */
bool tcp_connection_has_room(const struct tcp_connection *connection,
                             const struct attempt *attempt);

/* Takes the attempt out of the backlog, gives it an ID and queues its query. The caller has checked
 * that there is room. */
void tcp_connection_send(struct tcp_connection *connection, struct attempt *attempt);

/* The transport's `abandon`. The attempt keeps its ID until it is answered or the connection
 * closes. */
void tcp_connection_abandon(struct attempt *attempt);

/* Ends its attempts with `failure`, leaves the pool and closes the stream. It is freed at the end
 * of the turn. `reason` is for the debug log. */
void tcp_connection_close(struct tcp_connection *connection, enum attempt_failure failure,
                          const char *reason);

/* Sets `may_have_arrived` in each attempt that the connection carries. */
void tcp_connection_set_may_have_arrived(struct tcp_connection *connection, bool may_have_arrived);

/* Sets up the timer and the ping of a new connection, whose `pool` is set. */
void tcp_silence_init(struct tcp_connection *connection);

/* Takes in the round trip of TCP's handshake, once, as soon as that is over. The waits of the
 * connection and its attempts then follow it. */
void tcp_silence_measure(struct tcp_connection *connection);

/* Notes that the handshakes are over, so that the attempts' waits count from now. */
void tcp_silence_on_ready(struct tcp_connection *connection);

/* Notes an attempt that `awaited` already counts, and schedules a ping unless one is scheduled. */
void tcp_silence_on_query(struct tcp_connection *connection, struct attempt *attempt);

/* Notes an answer whose attempt `awaited` counts no longer, and ends a stall. tcp_silence_set_timer
 * must follow. */
void tcp_silence_on_answer(struct tcp_connection *connection, const struct attempt *attempt);

/* Notes that the server has closed the connection. If it had just answered a ping, the pool sends
 * none for a while. */
void tcp_silence_on_hang_up(const struct tcp_connection *connection);

/* Sets the connection's timer for its next ping, retry or idle close. Call it after a change of its
 * counts. */
void tcp_silence_set_timer(struct tcp_connection *connection);

/* Lowers the limit per connection to half of `in_flight`, which is at least 2. The server closed a
 * connection with that many queries on it, and that may be why. */
void tcp_pool_shrink_limit(struct tcp_pool *pool, uint32_t in_flight);

/* Puts the limit per connection back to the policy's. The server hung up on a lone query, so the
 * number in flight was not what troubled it. */
void tcp_pool_restore_limit(struct tcp_pool *pool);

/* True if it has had no answer, while an older connection to the server is in good order. */
bool tcp_pool_has_working_older(const struct tcp_connection *connection);

/* Keeps the pool one connection smaller than it is now, for a while. The server turned one away,
 * but serves the others. */
void tcp_pool_limit_connections(struct tcp_pool *pool);

/* Records that a connection could not be made. Returns what that means for its attempts. */
enum attempt_failure tcp_pool_connect_failed(struct tcp_pool *pool, int error);

/* As server_failed, unless TCP is only this server's transport for truncated answers. */
void tcp_pool_blame_server(struct tcp_pool *pool, enum server_fault fault, const char *reason);
