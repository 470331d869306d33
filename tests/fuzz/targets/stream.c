/* Each step is a piece of a TCP stream. Whatever the cuts and pauses, the messages must be those
 * that its lengths mark, and their echoes must come back byte for byte. */
#include "../harness/fuzz.h"

#include "dnsweir/dns/wire.h"
#include "dnsweir/net/framing.h"
#include "dnsweir/net/socket.h"
#include "dnsweir/net/stream.h"

#include <unistd.h>

enum { PAUSE = 1, PAUSE_IN_HANDLER = 2, NO_TURN = 4, NO_READING = 8, MANY_TIMES = 16 };
enum ending { END_PEER_FINISHES, END_PEER_LEAVES, END_WE_FINISH, END_CLOSE_IN_HANDLER, ENDINGS };
enum { SENT_MAX = 1 << 17, REPEATS = 32, TURNS_MAX = 100000 };

static uint8_t sent[SENT_MAX];
static struct run {
    struct loop loop;
    struct stream stream;
    int peer;
    uint8_t options;
    bool closes;
    bool has_ended;
    bool is_released;
    size_t sent;
    size_t delivered;
    size_t echoed;
} run;

void fuzz_setup(void)
{
}

static void take_message(struct stream *stream, const uint8_t *wire, size_t size)
{
    REQUIRE(!stream->paused && !stream_is_closed(stream) && !run.has_ended);
    REQUIRE(run.delivered + 2 + size <= run.sent && size == load16(sent + run.delivered));
    REQUIRE(memcmp(wire, sent + run.delivered + 2, size) == 0);
    run.delivered += 2 + size;
    framing_send(stream, wire, size);
    if (run.closes)
        stream_close(stream);
    stream_pause(stream, (run.options & PAUSE_IN_HANDLER) != 0);
}

static void on_received(struct stream *stream)
{
    framing_deliver(stream, take_message);
}

static void on_ended(struct stream *stream, int error)
{
    run.has_ended = true;
    if (error != 0)
        stream_close(stream);
}

static void on_released(struct stream *stream)
{
    REQUIRE(stream_is_closed(stream) && !run.is_released);
    run.is_released = true;
}

static void read_echoes(void)
{
    static uint8_t bytes[SENT_MAX];

    for (ssize_t got; run.peer >= 0 && (got = read(run.peer, bytes, sizeof bytes)) > 0;) {
        REQUIRE(run.echoed + (size_t)got <= run.delivered);
        REQUIRE(memcmp(bytes, sent + run.echoed, (size_t)got) == 0);
        run.echoed += (size_t)got;
    }
}

static void play(const struct step *step)
{
    run.options = step->options;
    stream_pause(&run.stream, (step->options & PAUSE) != 0);
    for (int i = (step->options & MANY_TIMES) != 0 ? REPEATS : 1; i > 0; i--) {
        ssize_t size = write(run.peer, step->bytes, earlier(step->size, SENT_MAX - run.sent));
        if (size <= 0)
            break;
        memcpy(sent + run.sent, step->bytes, (size_t)size);
        run.sent += (size_t)size;
    }
    if ((step->options & NO_TURN) == 0)
        world_turn(&run.loop);
    if ((step->options & NO_READING) == 0)
        read_echoes();
}

static void end(enum ending ending)
{
    run.options = 0;
    run.closes = ending == END_CLOSE_IN_HANDLER;
    stream_pause(&run.stream, false);
    if (ending == END_WE_FINISH && stream_unsent(&run.stream) == 0)
        stream_finish(&run.stream);
    shutdown(run.peer, SHUT_WR);
    if (ending == END_PEER_LEAVES) {
        close(run.peer);
        run.peer = -1;
    }
    for (int turns = 0;
         !stream_is_closed(&run.stream) && (!run.has_ended || stream_unsent(&run.stream) > 0);
         turns++) {
        REQUIRE(turns < TURNS_MAX);
        world_turn(&run.loop);
        read_echoes();
    }
    if (ending == END_PEER_FINISHES) {
        size_t left = run.sent - run.delivered;
        REQUIRE(run.echoed == run.delivered);
        REQUIRE(left < 2 || left - 2 < load16(sent + run.delivered));
        REQUIRE(stream_has_unread(&run.stream) == (left > 0));
    }
}

void fuzz_one(const struct input *input)
{
    static const struct stream_handlers handlers = {
        .received = on_received, .ended = on_ended, .released = on_released};
    int pair[2];

    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair) == 0);
    run = (struct run){.peer = pair[1]};
    /* The least that the kernel allows, so that writes are cut short. */
    REQUIRE(socket_set(pair[0], SOL_SOCKET, SO_SNDBUF, 1) && loop_init(&run.loop));
    stream_adopt(&run.stream, &run.loop, &handlers, pair[0]);
    for (size_t i = 0; i < input->count; i++)
        play(&input->steps[i]);
    end(input->count > 0 ? input->steps[0].kind % ENDINGS : END_PEER_FINISHES);
    stream_close(&run.stream);
    loop_run_tasks(&run.loop);
    REQUIRE(run.is_released);
    if (run.peer >= 0)
        close(run.peer);
    loop_destroy(&run.loop);
}
