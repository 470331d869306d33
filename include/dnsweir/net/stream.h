/* The bytes of one TCP connection, in either role and with optional TLS: batching and flow control.
 * It knows nothing of messages; framing.h adds DNS's. Handlers run from the loop, never inside a
 * stream_ call, and may call any stream_ function. */
#pragma once

#include "dnsweir/dns/address.h"
#include "dnsweir/tls/session.h"
#include "dnsweir/util/buffer.h"
#include "dnsweir/util/loop.h"

#include <assert.h>

enum { STREAM_CLOSED = -2 };

struct stream;

/* Returns how much of the output that starts at `bytes` is to have a TLS record of its own. */
typedef size_t record_sizer(const uint8_t *bytes);

struct stream_handlers {
    /* Input waits, perhaps the same as at the last call. The handler takes what it can use now with
     * stream_take, and leaves the rest. */
    void (*received)(struct stream *stream);

    /* No more input will come. With `error` 0 the peer closed its side, and may still read;
     * a later failure to write is reported by a second call. EPROTO is a failure of TLS. */
    void (*ended)(struct stream *stream, int error);
    /* Optional: the kernel took some of the queued bytes. */
    void (*wrote)(struct stream *stream);
    /* The last call, after stream_close: the stream's memory may go. */
    void (*released)(struct stream *stream);
    /* Optional: the handshakes are over, and output can leave. */
    void (*ready)(struct stream *stream);
    /* Optional: the stream has read or written what it can for now. */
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
    record_sizer *record_size;
    struct buffer input;
    struct buffer unsealed; /* output on its way into TLS */
    struct buffer output;
    struct event readable;
    struct event writable;
    struct task service;
};

/* Sets up `stream` on a connected, non-blocking socket, which it takes over. `stream` and
 * `handlers` must stay in place until `released`. */
void stream_adopt(struct stream *stream, struct loop *loop, const struct stream_handlers *handlers,
                  int fd);

/* As stream_adopt, on a new socket that starts to connect to `peer`, with `mark` as for
 * socket_open. `fast_open` allows TCP Fast Open. Output may be queued at once; any failure comes
 * through `ended`. */
void stream_connect(struct stream *stream, struct loop *loop,
                    const struct stream_handlers *handlers, const union address *peer,
                    uint32_t mark, bool fast_open);

/* Puts the stream under TLS, right after stream_adopt or stream_connect. It takes over `session`,
 * which was made with the stream's `output` as its wire. A NULL session ends the stream with
 * ENOMEM. If `record_size` is NULL, all of a turn's output shares its records. */
void stream_secure(struct stream *stream, struct tls_session *session, record_sizer *record_size);

/* Queues `size` bytes of output, and returns their room for the caller to fill at once. All of a
 * turn's output leaves in one write. NULL if the stream is closed, or has to end for want of
 * memory.
 */
uint8_t *stream_queue(struct stream *stream, size_t size);

/* Pauses or resumes the stream. While paused, it neither reads nor offers its input. */
void stream_pause(struct stream *stream, bool paused);

/* Sends TCP's ACK at the end of the turn, so that a peer that uses Nagle's algorithm goes on. */
void stream_acknowledge(struct stream *stream);

/* Stops reading from the socket, but still offers the input already read. Only stream_finish reads
 * again, to discard. */
void stream_stop_reading(struct stream *stream);

/* Ends the stream gracefully, once nothing is unsent: sends FIN, then discards input until `ended`.
 * Closing over unread input would reset the connection, and the peer could lose what it has not
 * read yet. */
void stream_finish(struct stream *stream);

/* Only from `rests`: frees the room for input that is not in use, and returns the memory that
 * unfinished input and unsent output still hold. */
size_t stream_trim(struct stream *stream);

/* Drops what is unsent and closes the socket. `released` follows, as a task. Does nothing if the
 * stream is closed already. */
void stream_close(struct stream *stream);

/* True if the kernel has the connection in TCP's state ESTABLISHED. It costs a system call. */
bool stream_is_established(const struct stream *stream);

/* What the kernel knows of a connection's path, in microseconds. */
struct stream_path {
    uint64_t round_trip; /* 0 if it has no sample */
    uint64_t since_ack;
};

/* As stream_is_established, and fills `path` in if that is true. */
bool stream_read_path(const struct stream *stream, struct stream_path *path);

/* True if input is left untaken, or the kernel holds bytes that were not read yet. */
bool stream_has_unread(const struct stream *stream);

/* True after stream_close. */
static inline bool stream_is_closed(const struct stream *stream)
{
    return stream->fd == STREAM_CLOSED;
}

/* Returns the number of queued bytes that the kernel has not taken yet. */
static inline size_t stream_unsent(const struct stream *stream)
{
    return buffer_size(&stream->unsealed) + buffer_size(&stream->output);
}

/* Returns the size of the input that is not taken yet. */
static inline size_t stream_input_size(const struct stream *stream)
{
    return buffer_size(&stream->input);
}

/* Returns the start of the input that is not taken yet. Only while there is some. */
static inline const uint8_t *stream_input(const struct stream *stream)
{
    return stream->input.bytes + stream->input.start;
}

/* True while the `received` handler may go on taking input: the stream is not paused, finishing or
 * closed. */
static inline bool stream_offers_input(const struct stream *stream)
{
    return !stream_is_closed(stream) && !stream->paused && !stream->discarding;
}

/* Only from `received`: takes `size` bytes of the input. They stay valid until that handler
 * returns. */
static inline void stream_take(struct stream *stream, size_t size)
{
    assert(stream->delivering && size <= stream_input_size(stream));
    stream->input.start += size;
}
