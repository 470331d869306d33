/* Moves a connection's bytes between its socket, TLS and its buffers, and calls its handlers. */
#include "dnsweir/net/stream.h"

#include "dnsweir/net/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* A few hundred ordinary messages: a full batch, yet no connection holds up the others. */
enum { READ_SIZE = 16384 };

static bool enable(int fd, int option)
{
    return socket_set(fd, IPPROTO_TCP, option, 1);
}

static bool would_block(int error)
{
    return error == EAGAIN || error == EINTR || error == EINPROGRESS;
}

static void fail_later(struct stream *stream, int error)
{
    if (stream->error == 0)
        stream->error = error;
    task_schedule(stream->loop, &stream->service);
}

static bool wants_input(const struct stream *stream)
{
    return stream->fd >= 0 && !stream->input_ended &&
           (stream->discarding || (!stream->paused && !stream->reading_stopped));
}

static void watch_input(struct stream *stream)
{
    if (!wants_input(stream))
        event_del(&stream->readable);
    else if (event_add(&stream->readable, NULL) != 0)
        fail_later(stream, ENOMEM);
}

bool stream_has_unread(const struct stream *stream)
{
    int waiting = 0;
    return buffer_size(&stream->input) > 0 ||
           (ioctl(stream->fd, FIONREAD, &waiting) == 0 && waiting > 0);
}

static void deliver(struct stream *stream)
{
    stream->delivering = true;
    if (stream_offers_input(stream) && stream_input_size(stream) > 0)
        stream->handlers->received(stream);
    stream->delivering = false;
    buffer_consume(&stream->input, stream->discarding ? stream_input_size(stream) : 0);
}

static void rest(struct stream *stream)
{
    if (stream->handlers->rests != NULL && !stream_is_closed(stream))
        stream->handlers->rests(stream);
}

static void become_ready(struct stream *stream)
{
    if (stream->is_ready || (stream->tls != NULL && !tls_is_ready(stream->tls)))
        return;
    stream->is_ready = true;
    if (stream->handlers->ready != NULL)
        stream->handlers->ready(stream);
}

static ssize_t read_clear(struct stream *stream)
{
    uint8_t *room = buffer_reserve(&stream->input, READ_SIZE);

    if (room == NULL) {
        errno = ENOMEM;
        return -1;
    }
    ssize_t got = recv(stream->fd, room, READ_SIZE, 0);
    if (got > 0)
        stream->input.end += (size_t)got;
    return got;
}

static ssize_t read_sealed(struct stream *stream)
{
    uint8_t bytes[READ_SIZE];
    ssize_t got = stream->tls_ended ? 0 : recv(stream->fd, bytes, sizeof bytes, 0);

    if (got <= 0 || stream->discarding)
        return got;
    enum tls_result result = tls_unseal(stream->tls, bytes, (size_t)got, &stream->input);
    stream->tls_ended = result != TLS_GOES_ON;
    if (result == TLS_FAILED)
        fail_later(stream, EPROTO);
    /* It may have been a ticket or part of a record, behind which Nagle's algorithm holds more. */
    stream_acknowledge(stream);
    become_ready(stream);
    return got;
}

/* Reads once and delivers. True if there may be more. */
static bool receive(struct stream *stream)
{
    ssize_t got = stream->tls != NULL ? read_sealed(stream) : read_clear(stream);

    if (got > 0) {
        deliver(stream);
        if (buffer_size(&stream->input) > 0)
            stream_acknowledge(stream);
        return true;
    }
    int error = got == 0 ? 0 : errno;
    buffer_consume(&stream->input, 0);
    if (would_block(error))
        return false;
    stream->input_ended = true;
    watch_input(stream);
    if (error != 0)
        fail_later(stream, error);
    else if (stream->error == 0)
        stream->handlers->ended(stream, 0);
    return false;
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct stream *stream = context;

    (void)fd;
    (void)what;
    deliver(stream);
    if (wants_input(stream))
        receive(stream);
    rest(stream);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    struct stream *stream = context;

    (void)fd;
    (void)what;
    stream->write_blocked = false;
    task_schedule(stream->loop, &stream->service);
}

static void transmit(struct stream *stream)
{
    struct buffer *output = &stream->output;
    ssize_t sent =
        send(stream->fd, output->bytes + output->start, buffer_size(output), MSG_NOSIGNAL);

    if (sent < 0 && !would_block(errno)) {
        stream->error = errno;
        return;
    }
    if (sent > 0)
        buffer_consume(output, (size_t)sent);
    stream->write_blocked = buffer_size(output) > 0;
    if (stream->write_blocked && event_add(&stream->writable, NULL) != 0)
        stream->error = ENOMEM;
    if (sent > 0)
        become_ready(stream);
    if (sent > 0 && stream->handlers->wrote != NULL && !stream_is_closed(stream))
        stream->handlers->wrote(stream);
}

/* Nothing is sealed before the peer has been accepted. False on failure. */
static bool seal(struct stream *stream)
{
    struct buffer *plain = &stream->unsealed;

    while (tls_is_ready(stream->tls) && buffer_size(plain) > 0) {
        size_t size = stream->record_size != NULL ? stream->record_size(plain->bytes + plain->start)
                                                  : buffer_size(plain);
        if (!tls_seal(stream->tls, plain->bytes + plain->start, size))
            return false;
        buffer_consume(plain, size);
    }
    return !tls_has_failed(stream->tls);
}

static void report_failure(struct stream *stream)
{
    /* A peer that answers and then resets has left its answers in the socket. */
    while (stream->error != ENOMEM && wants_input(stream) && receive(stream))
        continue;
    if (!stream_is_closed(stream))
        stream->handlers->ended(stream, stream->error);
}

static void service(void *context)
{
    struct stream *stream = context;

    if (stream_is_closed(stream)) {
        buffer_clear(&stream->input);
        stream->handlers->released(stream);
        return;
    }
    deliver(stream);
    if (stream->tls_ended && stream->error == 0 && wants_input(stream))
        receive(stream);
    if (stream->tls != NULL && stream->error == 0 && !seal(stream))
        stream->error = EPROTO;
    if (stream->fd >= 0 && stream->error == 0) {
        if (buffer_size(&stream->output) > 0 && !stream->write_blocked)
            transmit(stream);
        else if (stream->ack_wanted)
            enable(stream->fd, TCP_QUICKACK);
        stream->ack_wanted = false;
    }
    if (stream->error != 0)
        report_failure(stream);
    rest(stream);
}

void stream_adopt(struct stream *stream, struct loop *loop, const struct stream_handlers *handlers,
                  int fd)
{
    *stream = (struct stream){.loop = loop, .handlers = handlers, .fd = fd};
    event_assign(&stream->readable, loop->base, fd, EV_READ | EV_PERSIST, on_readable, stream);
    event_assign(&stream->writable, loop->base, fd, EV_WRITE, on_writable, stream);
    task_init(&stream->service, service, stream);
    if (fd >= 0)
        enable(fd, TCP_NODELAY);
    watch_input(stream);
}

void stream_connect(struct stream *stream, struct loop *loop,
                    const struct stream_handlers *handlers, const union address *peer,
                    uint32_t mark, bool fast_open)
{
    int fd = socket_open(peer->any.sa_family, SOCK_STREAM, 0, mark);
    int error = fd < 0 ? errno : 0;

    fast_open = fast_open && fd >= 0 && enable(fd, TCP_FASTOPEN_CONNECT);
    if (fd >= 0 && connect(fd, &peer->any, address_size(peer)) != 0)
        error = errno;
    stream_adopt(stream, loop, handlers, fd);
    /* With a cookie at hand, connect succeeds at once and the first write sends the SYN. */
    stream->data_in_syn = fast_open && error == 0;
    if (error != 0 && error != EINPROGRESS)
        fail_later(stream, error);
}

void stream_secure(struct stream *stream, struct tls_session *session, record_sizer *record_size)
{
    stream->tls = session;
    stream->record_size = record_size;
    /* A stream that has failed sends nothing, so no message leaves in the clear. */
    if (session == NULL)
        fail_later(stream, ENOMEM);
    task_schedule(stream->loop, &stream->service);
}

uint8_t *stream_queue(struct stream *stream, size_t size)
{
    struct buffer *queue = stream->tls != NULL ? &stream->unsealed : &stream->output;

    if (stream_is_closed(stream))
        return NULL;
    uint8_t *room = buffer_reserve(queue, size);
    if (room == NULL) {
        fail_later(stream, ENOMEM);
        return NULL;
    }
    queue->end += size;
    task_schedule(stream->loop, &stream->service);
    return room;
}

void stream_pause(struct stream *stream, bool paused)
{
    if (stream->paused == paused || stream_is_closed(stream))
        return;
    stream->paused = paused;
    watch_input(stream);
    if (!paused)
        task_schedule(stream->loop, &stream->service);
}

void stream_acknowledge(struct stream *stream)
{
    stream->ack_wanted = true;
    task_schedule(stream->loop, &stream->service);
}

void stream_stop_reading(struct stream *stream)
{
    stream->reading_stopped = true;
    watch_input(stream);
}

/* The alert is a courtesy, which is not waited for. */
static void send_last_alert(struct stream *stream)
{
    struct buffer *output = &stream->output;

    if (stream->tls == NULL)
        return;
    tls_close(stream->tls);
    if (buffer_size(output) > 0)
        send(stream->fd, output->bytes + output->start, buffer_size(output), MSG_NOSIGNAL);
    buffer_clear(output);
}

void stream_finish(struct stream *stream)
{
    stream->discarding = true;
    send_last_alert(stream);
    if (shutdown(stream->fd, SHUT_WR) != 0)
        fail_later(stream, errno);
    watch_input(stream);
}

size_t stream_trim(struct stream *stream)
{
    buffer_trim(&stream->input);
    return stream->input.capacity + stream->unsealed.capacity + stream->output.capacity +
           (stream->tls != NULL ? tls_unfinished_size(stream->tls) : 0);
}

void stream_close(struct stream *stream)
{
    if (stream_is_closed(stream))
        return;
    event_del(&stream->readable);
    event_del(&stream->writable);
    send_last_alert(stream);
    tls_session_free(stream->tls);
    stream->tls = NULL;
    /* At once, since it may be closed for the sake of its memory. */
    buffer_clear(&stream->unsealed);
    buffer_clear(&stream->output);
    if (!stream->delivering)
        buffer_clear(&stream->input);
    if (stream->fd >= 0)
        close(stream->fd);
    stream->fd = STREAM_CLOSED;
    task_schedule(stream->loop, &stream->service);
}

bool stream_read_path(const struct stream *stream, struct stream_path *path)
{
    struct tcp_info info;
    socklen_t size = sizeof info;

    if (getsockopt(stream->fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0 ||
        info.tcpi_state != TCP_ESTABLISHED)
        return false;
    *path = (struct stream_path){info.tcpi_rtt, info.tcpi_last_ack_recv * MILLISECOND};
    return true;
}

bool stream_is_established(const struct stream *stream)
{
    struct stream_path path;
    return stream_read_path(stream, &path);
}
