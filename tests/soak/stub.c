/* stub LIFETIME FILE ENDPOINT...: serves the zone. FILE holds the certificate and its key.
 * SIGUSR1 resets every connection. SIGUSR2 starts and stops garbage; qrp:// sends nothing else.
 * Prints "ready", and then "leak NAME" for names that should never have come. */
#include "common.h"
#include "garbage.h"
#include "zone.h"

#include "dnsweir/net/framing.h"
#include "dnsweir/net/socket.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

enum { ENDPOINTS_MAX = 64, LEAKS_SHOWN = 20, DATAGRAMS_PER_TURN = 64 };

struct listener {
    struct endpoint endpoint;
    struct event readable;
};

struct connection {
    struct stream stream;
    struct list link;
    unsigned tag;
};

static struct loop loop;
static struct tls_context *tls;
static struct list connections;
static bool is_faulty;

static void note_leak(const struct message *query)
{
    static const struct name identity = {11, "\2id\6server"};
    static unsigned leaks;
    char text[NAME_TEXT_SIZE];
    bool is_probe = query->name.size == 1 || name_equal(&query->name, &identity);

    if (!is_probe && leaks++ < LEAKS_SHOWN)
        printf("leak %s\n", name_to_text(query->name.wire, text));
}

static void write_answer(struct writer *out, const struct message *query, unsigned tag,
                         bool over_udp)
{
    size_t limit = query->edns.present ? query->edns.udp_size - EDNS_OPT_SIZE : DNS_UDP_CLASSIC;
    uint16_t flags = DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA;

    if (zone_holds(&query->name))
        zone_answer(out, &query->name, query->type, tag);
    else
        message_begin(out, flags, &query->name, query->type);
    if (over_udp && out->size > limit) {
        out->size = 0;
        message_begin(out, flags | DNS_FLAG_TC, &query->name, query->type);
    }
    store16(out->wire, query->id);
    memcpy(out->wire + DNS_HEADER_SIZE, query->wire + DNS_HEADER_SIZE, query->question_size);
    if (query->edns.present) {
        patch_length(out, edns_begin(out, DNS_UDP_SAFE, 0, query->edns.dnssec_ok));
        message_count_record(out, DNS_ADDITIONAL);
    }
}

static struct writer respond(const uint8_t *wire, size_t size, unsigned tag, enum scheme scheme)
{
    static uint8_t bytes[DNS_MESSAGE_MAX];
    struct writer out = {.wire = bytes, .capacity = sizeof bytes};
    struct message query;

    if (scheme == QRP) {
        write_qrp_garbage(&out, wire, size);
        return out;
    }
    require(size >= DNS_HEADER_SIZE && message_parse(&query, wire, size) && query.question_size > 0,
            "a malformed query");
    if (!zone_holds(&query.name))
        note_leak(&query);
    if (is_faulty && random_below(4) == 0)
        write_garbage(&out, &query);
    else
        write_answer(&out, &query, tag, scheme == UDP);
    return out;
}

static void on_datagrams(evutil_socket_t fd, short what, void *context)
{
    const struct endpoint *endpoint = context;
    uint8_t wire[DNS_UDP_MAX];

    (void)what;
    for (int i = 0; i < DATAGRAMS_PER_TURN; i++) {
        union address peer;
        socklen_t peer_size = sizeof peer;
        ssize_t got = recvfrom(fd, wire, sizeof wire, 0, &peer.any, &peer_size);
        if (got < 0)
            return;
        struct writer out = respond(wire, (size_t)got, endpoint->tag, endpoint->scheme);
        sendto(fd, out.wire, out.size, 0, &peer.any, peer_size);
    }
}

/* Bytes outside any frame or TLS record. Inside a message they would be a forgery, which nobody
 * could notice, so they go only between two. */
static void break_framing(struct stream *stream)
{
    uint8_t bytes[64];
    struct writer out = {.wire = bytes, .capacity = sizeof bytes};

    write_noise(&out, sizeof bytes);
    if (!stream->write_blocked)
        send(stream->fd, bytes, out.size, MSG_NOSIGNAL);
}

static void take_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    struct writer out =
        respond(wire, size, CONTAINER_OF(stream, struct connection, stream)->tag, TCP);

    if (is_faulty && random_below(50) == 0)
        break_framing(stream);
    framing_send(stream, out.wire, out.size);
}

static void on_received(struct stream *stream)
{
    framing_deliver(stream, take_message);
}

static void on_ended(struct stream *stream, int error)
{
    (void)error;
    stream_close(stream);
}

static void on_released(struct stream *stream)
{
    struct connection *connection = CONTAINER_OF(stream, struct connection, stream);

    list_remove(&connection->link);
    free(connection);
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
    static const struct stream_handlers handlers = {
        .received = on_received, .ended = on_ended, .released = on_released};
    const struct endpoint *endpoint = context;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK);

    (void)what;
    if (fd < 0)
        return;
    struct connection *connection = malloc(sizeof *connection);
    require(connection != NULL, "malloc");
    connection->tag = endpoint->tag;
    list_append(&connections, &connection->link);
    stream_adopt(&connection->stream, &loop, &handlers, fd);
    if (endpoint->scheme == TLS)
        stream_secure(&connection->stream, tls_accept(tls, &connection->stream.output),
                      framing_size);
}

static void on_signal(evutil_socket_t number, short what, void *context)
{
    (void)what;
    (void)context;
    if (number == SIGUSR2) {
        is_faulty = !is_faulty;
        return;
    }
    LIST_FOR_EACH (link, &connections) {
        struct stream *stream = &CONTAINER_OF(link, struct connection, link)->stream;
        abort_on_close(stream->fd);
        stream_close(stream);
    }
}

static void listen_on(struct listener *listener, const char *text)
{
    listener->endpoint = endpoint_from_text(text);
    const union address *address = &listener->endpoint.address;
    bool is_stream = listener->endpoint.scheme == TCP || listener->endpoint.scheme == TLS;
    int fd = is_stream ? socket_open(address->any.sa_family, SOCK_STREAM, 0, 0)
                       : open_datagram_socket(address);

    socket_set(fd, SOL_SOCKET, SO_REUSEADDR, is_stream);
    require(bind(fd, &address->any, address_size(address)) == 0, text);
    require(!is_stream || listen(fd, SOMAXCONN) == 0, text);
    watch(&loop, &listener->readable, fd, is_stream ? on_connection : on_datagrams,
          &listener->endpoint);
}

int main(int argc, char **argv)
{
    static struct listener listeners[ENDPOINTS_MAX];
    static struct event signals[2];
    const char *wrong = NULL;

    if (argc < 4 || argc > 3 + ENDPOINTS_MAX) {
        fputs("Usage: stub LIFETIME FILE SCHEME://ADDRESS:PORT/TAG...\n", stderr);
        return EXIT_FAILURE;
    }
    begin(&loop, argv[1]);
    list_init(&connections);
    tls = tls_server_new(argv[2], &wrong);
    require(tls != NULL && tls_server_set_key(tls, argv[2]) == NULL, argv[2]);
    for (int i = 3; i < argc; i++)
        listen_on(&listeners[i - 3], argv[i]);
    for (int i = 0; i < 2; i++) {
        evsignal_assign(&signals[i], loop.base, i == 0 ? SIGUSR1 : SIGUSR2, on_signal, NULL);
        require(event_add(&signals[i], NULL) == 0, "signal");
    }
    puts("ready");
    for (;;)
        loop_turn(&loop);
}
