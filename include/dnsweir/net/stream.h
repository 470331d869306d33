/* DNS messages over one TCP or TLS connection, in either role: framing, batching, flow control.
 * Handlers run from the loop, never inside a stream_ call, and may call any stream_ function. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/tls/session.h"
#include "dnsweir/util/buffer.h"
#include "dnsweir/util/loop.h"

enum { STREAM_CLOSED = -2 };

struct stream;

struct stream_handlers {
    /* A whole message, of any size, valid during the call. */
    void (*message)(struct stream *stream, const uint8_t *wire, size_t size);
    /* No more messages will come. With `error` 0 the peer closed its side, and may still read;
     * a later failure to write is reported by a second call. EPROTO is a failure of TLS. */
    void (*ended)(struct stream *stream, int error);
    /* Optional: the kernel took some of the queued bytes. */
    void (*wrote)(struct stream *stream);
    /* The last call, after stream_close: the stream's memory may go. */
    void (*released)(struct stream *stream);
    /* Optional: the handshakes are over, and messages can leave. */
    void (*ready)(struct stream *stream);
    /* Optional: it has read or written what it can for now. */
    void (*rests)(struct stream *stream);
};

struct stream {
    struct loop *loop;
    const struct stream_handlers *handlers;
    int fd; /* -1 if none could be had, or STREAM_CLOSED */
    int error;
    bool paused;
    bool reading_stopped;
    bool input_ended;
    bool delivering;
    bool discarding;
    bool write_blocked;
    bool ack_wanted;
    bool data_in_syn;
    bool is_ready;
    bool tls_ended;          /* the peer has said so, and `ended` is yet to follow */
    struct tls_session *tls; /* NULL in the clear, and once closed */
    struct buffer input;
    struct buffer unsealed; /* messages on their way into TLS */
    struct buffer output;
    struct event readable;
    struct event writable;
    struct task service;
};

/* Takes over a connected, non-blocking socket. */
void stream_adopt(struct stream *stream, struct loop *loop, const struct stream_handlers *handlers,
                  int fd);

/* Starts to connect. Messages may be queued at once; any failure comes through `ended`. */
void stream_connect(struct stream *stream, struct loop *loop,
                    const struct stream_handlers *handlers, const union address *peer,
                    uint32_t mark, bool fast_open);

/* Right after either of the above: everything goes through `session`, which was made with the
 * stream's `output` and is taken over. NULL, for want of memory, ends the stream. */
void stream_secure(struct stream *stream, struct tls_session *session);

/* Queues a message. The turn's messages leave in one write. */
void stream_send(struct stream *stream, const uint8_t *wire, size_t size);

/* While paused, the stream neither reads nor delivers messages. */
void stream_pause(struct stream *stream, bool paused);

/* Acknowledges at the end of the turn, so that a peer that uses Nagle's algorithm goes on. */
void stream_acknowledge(struct stream *stream);

/* Reads no more from the socket for now, but still delivers the messages already read. */
void stream_stop_reading(struct stream *stream);

/* With nothing unsent: sends FIN, then discards input until `ended`. Closing over unread input
 * would reset the connection, and the peer could lose what it has not read yet. */
void stream_finish(struct stream *stream);

/* Only from `rests`: frees the room for input that is not in use, and returns the memory that
 * unfinished input and unsent output still hold. */
size_t stream_trim(struct stream *stream);

void stream_close(struct stream *stream);

bool stream_is_established(const struct stream *stream);
bool stream_has_message(const struct stream *stream);

/* True if part of a message has come, or the kernel holds bytes that were not read yet. */
bool stream_has_unread(const struct stream *stream);

static inline bool stream_is_closed(const struct stream *stream)
{
    return stream->fd == STREAM_CLOSED;
}

static inline size_t stream_unsent(const struct stream *stream)
{
    return buffer_size(&stream->unsealed) + buffer_size(&stream->output);
}
