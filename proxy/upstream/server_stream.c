/* Applies a server's options to a stream: TLS, Fast Open and padding. */
#include "dnsweir/upstream/server_stream.h"
#include "dnsweir/net/framing.h"

#include "dnsweir/log/log.h"

/* A connection that takes 20 ms to replace is kept for the longest time. */
#define IDLE_MIN (10 * SECOND)
#define IDLE_MAX (60 * SECOND)
enum { IDLE_PER_COST = 2500 };

uint64_t server_handshake_time(const struct server *server)
{
    /* TLS 1.2 takes two round trips after TCP's. */
    return later(server->round_trip.smoothed, server->round_trip.path) *
           (server->config->tls != NULL ? 3 : 1);
}

uint64_t server_idle_timeout(const struct server *server)
{
    uint64_t cost = server->round_trip.path * (server->config->tls != NULL ? 2 : 1);

    if (server->config->idle_timeout_ms != 0)
        return server->config->idle_timeout_ms * MILLISECOND;
    return earlier(IDLE_MIN + IDLE_PER_COST * cost, IDLE_MAX);
}

void server_connect(struct server *server, struct stream *stream,
                    const struct stream_handlers *handlers, bool fast_open)
{
    struct upstreams *upstreams = server->upstreams;
    struct tls_context *tls = server->config->tls;

    /* Fast Open's cookie would let the path link one private connection to the next. */
    stream_connect(stream, upstreams->loop, handlers, &server->address, upstreams->socket_mark,
                   fast_open && tls == NULL);
    if (tls != NULL)
        stream_secure(stream, tls_connect(tls, &stream->output, &server->address, &server->ticket),
                      NULL);
    stats_count(upstreams->stats, COUNT_UPSTREAM_CONNECTIONS);
}

void server_send(struct server *server, struct stream *stream, const struct query *query,
                 uint16_t id, enum edns_mode mode)
{
    uint8_t *wire = server->upstreams->outgoing;
    size_t size = query_render(query, wire, id, mode);

    framing_send(stream, wire,
                 server->config->protocol->pads ? query_pad(query, wire, size) : size);
    stats_count(server->upstreams->stats, COUNT_UPSTREAM_QUERIES);
}

void server_tls_failed(struct server *server, const struct tls_fault *fault)
{
    stats_count(server->upstreams->stats, COUNT_UPSTREAM_TLS_FAILED);
    if (server->tls_cause != NULL && strcmp(server->tls_cause, fault->cause) == 0)
        return;
    server->tls_cause = fault->cause;
    LOG(LEVEL_ERROR, "upstream_tls_failed", LOG_TEXT("upstream", server->config->url),
        LOG_TEXT("cause", fault->cause), LOG_TEXT("detail", fault->detail),
        LOG_TEXT("remedy", fault->remedy));
}
