/* DNS over TCP and over TLS toward clients: a connection whose queries and replies are framed. */
#include "connection.h"
#include "constructors.h"
#include "dnsweir/net/framing.h"

static void take_query(struct stream *stream, const uint8_t *wire, size_t size)
{
    connection_query(CONTAINER_OF(stream, struct connection, stream), 0, wire, size);
}

static void take_queries(struct connection *connection)
{
    framing_deliver(&connection->stream, take_query);
}

/* The message's own ID tells the client which query it answers. */
static void send_reply(struct connection *connection, uint32_t stream_id, const uint8_t *wire,
                       size_t size)
{
    (void)stream_id;
    framing_send(&connection->stream, wire, size);
}

/* Each reply has a TLS record of its own. Stubby takes one response each time that its socket is
 * readable, and would leave a second one of the same record inside OpenSSL. */
static const struct connection_protocol framed = {sizeof(struct connection), take_queries,
                                                  framing_has_message, send_reply, framing_size};

struct listener *tcp_listener_new(struct listener_context *context, const struct endpoint *endpoint,
                                  int fd)
{
    return stream_listener_new(context, endpoint, fd, &framed);
}

/* The same: a connection is secured if its endpoint's protocol uses TLS. */
struct listener *tls_listener_new(struct listener_context *context, const struct endpoint *endpoint,
                                  int fd)
{
    return stream_listener_new(context, endpoint, fd, &framed);
}
