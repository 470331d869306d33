/* The log's two buffers and its writer thread. Callers fill one buffer while the writer thread
 * empties the other. The lock is never held during a write, so only the writer ever waits for the
 * target. */
#include "dnsweir/log/log.h"

#include "log_format.h"
#include "log_repeats.h"
#include "log_sink.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <unistd.h>

enum {
    BUFFER_SIZE = 256 * 1024,             /* pages that no burst has reached cost no memory */
    BULK_LIMIT = BUFFER_SIZE - 32 * 1024, /* the rest is for events that clients cannot flood */
    WRITER_STACK_SIZE = 128 * 1024,       /* the least that every architecture accepts */
    GATHER_MS = 2, /* the writer's pause between batches: a busy worker need not wake it */
    STOP_WAIT_MS = 1000,
};

static struct {
    atomic_int levels_enabled; /* 0 while stopped */
    atomic_uint_least64_t dropped;
    enum log_format format;
    pthread_t writer;

    pthread_mutex_t lock;   /* guards what follows */
    pthread_cond_t changed; /* there is work for the writer, or it has finished */
    bool stopping;
    bool writer_running;
    struct log_sink sink; /* the writer's to change, once that runs */
    struct log_sink next_sink;
    bool has_next_sink;
    uint64_t dropped_reported;
    struct log_repeats repeats;
    size_t filling; /* which buffer */
    size_t filled;
} logger = {.lock = PTHREAD_MUTEX_INITIALIZER};

/* Apart from `logger`, whose initialiser could put them in the executable file. */
static char buffers[2][BUFFER_SIZE];

static uint64_t monotonic_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static void wait_for_change(uint64_t deadline_ms)
{
    if (deadline_ms == LOG_REPEATS_NEVER) {
        pthread_cond_wait(&logger.changed, &logger.lock);
        return;
    }
    struct timespec deadline = {.tv_sec = (time_t)(deadline_ms / 1000),
                                .tv_nsec = (long)(deadline_ms % 1000) * 1000000};
    pthread_cond_timedwait(&logger.changed, &logger.lock, &deadline);
}

/* Needs the lock. */
static void append(struct log_body body, uint64_t repeats, bool bulk)
{
    if (logger.filled + LOG_LINE_MAX > (bulk ? BULK_LIMIT : BUFFER_SIZE)) {
        logger.dropped++;
        return;
    }
    if (logger.filled == 0)
        pthread_cond_broadcast(&logger.changed);
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    char *end = buffers[logger.filling] + logger.filled;
    logger.filled += log_format_line(end, logger.format, now, body, repeats);
}

static void append_summary(const struct log_repeat *repeat, void *context)
{
    (void)context;
    append((struct log_body){repeat->text, repeat->length}, repeat->count, repeat->bulk);
}

/* Needs the lock. Written at every level: a reader must know that the log has a gap. */
static void append_drop_report(void)
{
    uint64_t lines = logger.dropped - logger.dropped_reported;
    if (lines == 0 || logger.filled + LOG_LINE_MAX > BUFFER_SIZE)
        return;
    logger.dropped_reported += lines;
    char text[LOG_BODY_MAX];
    const struct log_field field = LOG_NUMBER("lines", lines);
    append(log_format_body(text, logger.format, LEVEL_WARNING, "log_dropped", &field, 1), 0, false);
}

/* Needs the lock, and releases it meanwhile. */
static void write_batch(void)
{
    const char *lines = buffers[logger.filling];
    size_t length = logger.filled;
    logger.filling ^= 1;
    logger.filled = 0;
    pthread_mutex_unlock(&logger.lock);

    size_t written = log_sink_write(&logger.sink, lines, length);
    for (size_t i = written; i < length; i++) {
        if (lines[i] == '\n')
            logger.dropped++;
    }
    if (length < BUFFER_SIZE / 4)
        poll(NULL, 0, GATHER_MS);

    pthread_mutex_lock(&logger.lock);
    /* After a failure the report would be lost too, and be reported in turn, without end. */
    if (written == length)
        append_drop_report();
}

/* Needs the lock. */
static void take_next_sink(void)
{
    if (!logger.has_next_sink)
        return;
    log_sink_close(&logger.sink);
    logger.sink = logger.next_sink;
    logger.has_next_sink = false;
}

static void *run_writer(void *unused)
{
    pthread_mutex_lock(&logger.lock);
    for (;;) {
        take_next_sink();
        log_repeats_expire(&logger.repeats, logger.stopping ? LOG_REPEATS_NEVER : monotonic_ms());
        if (logger.filled != 0)
            write_batch();
        else if (logger.stopping)
            break;
        else
            wait_for_change(log_repeats_next_due(&logger.repeats));
    }
    logger.writer_running = false;
    pthread_cond_broadcast(&logger.changed);
    pthread_mutex_unlock(&logger.lock);
    return unused;
}

/* The thread inherits a full signal mask: it takes no signal meant for the loop, and a closed
 * pipe is an error to it rather than SIGPIPE. Returns an errno value. */
static int start_writer(void)
{
    pthread_attr_t attributes;
    int error = pthread_attr_init(&attributes);
    if (error != 0)
        return error;
    pthread_attr_setstacksize(&attributes, WRITER_STACK_SIZE);
    sigset_t all;
    sigset_t previous;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &previous);
    error = pthread_create(&logger.writer, &attributes, run_writer, NULL);
    pthread_sigmask(SIG_SETMASK, &previous, NULL);
    pthread_attr_destroy(&attributes);
    return error;
}

/* Deadlines must not move when the clock is set, as it is on a router soon after boot. */
static int init_monotonic_condition(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    int error = pthread_condattr_init(&attributes);
    if (error != 0)
        return error;
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    error = pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
    return error;
}

bool log_open(enum log_format format, enum log_level level)
{
    pthread_mutex_lock(&logger.lock);
    int error = logger.writer_running ? EBUSY : init_monotonic_condition(&logger.changed);
    if (error == 0) {
        logger.stopping = false;
        logger.format = format;
        logger.sink = (struct log_sink){LOG_TO_STDERR, STDERR_FILENO};
        logger.repeats.summarise = append_summary;
        logger.dropped = 0;
        logger.dropped_reported = 0;
        logger.levels_enabled = (int)level + 1;
    }
    pthread_mutex_unlock(&logger.lock);
    errno = error;
    return error == 0;
}

bool log_start_writer(void)
{
    pthread_mutex_lock(&logger.lock);
    int error = logger.writer_running ? 0 : start_writer();
    logger.writer_running = error == 0;
    pthread_mutex_unlock(&logger.lock);
    errno = error;
    return error == 0;
}

bool log_start(enum log_format format, enum log_level level)
{
    return log_open(format, level) && log_start_writer();
}

bool log_retarget(const struct log_config *config, const struct log_owner *owner)
{
    struct log_sink sink;

    if (!log_sink_open(&sink, config, owner))
        return false;
    pthread_mutex_lock(&logger.lock);
    if (logger.has_next_sink)
        log_sink_close(&logger.next_sink);
    logger.next_sink = sink;
    logger.has_next_sink = true;
    pthread_cond_broadcast(&logger.changed);
    pthread_mutex_unlock(&logger.lock);
    return true;
}

/* Needs the lock. What is still waiting explains a failed start, so the terminal gets it too. */
static void write_without_writer(void)
{
    take_next_sink();
    if (logger.sink.target != LOG_TO_STDERR)
        log_sink_write(&(struct log_sink){LOG_TO_STDERR, STDERR_FILENO}, buffers[logger.filling],
                       logger.filled);
    log_repeats_expire(&logger.repeats, LOG_REPEATS_NEVER);
    write_batch();
}

void log_stop(void)
{
    if (atomic_exchange(&logger.levels_enabled, 0) == 0)
        return;
    uint64_t deadline_ms = monotonic_ms() + STOP_WAIT_MS;
    pthread_mutex_lock(&logger.lock);
    bool had_writer = logger.writer_running;
    logger.stopping = true;
    if (!had_writer)
        write_without_writer();
    pthread_cond_broadcast(&logger.changed);
    while (logger.writer_running && monotonic_ms() < deadline_ms)
        wait_for_change(deadline_ms);
    bool blocked = logger.writer_running;
    pthread_mutex_unlock(&logger.lock);

    if (blocked) {
        pthread_detach(logger.writer); /* it ends with the process */
        return;
    }
    if (had_writer)
        pthread_join(logger.writer, NULL);
    log_sink_close(&logger.sink);
    pthread_cond_destroy(&logger.changed);
}

void log_set_level(enum log_level level)
{
    logger.levels_enabled = (int)level + 1;
}

bool log_enabled(enum log_level level)
{
    return (int)level < atomic_load_explicit(&logger.levels_enabled, memory_order_acquire);
}

/* The events that come once per query, at whatever rate the clients choose. */
static bool is_bulk(const char *event)
{
    return strcmp(event, "query") == 0 || strcmp(event, "policy") == 0;
}

static void submit(enum log_level level, const char *event, const struct log_field *fields,
                   size_t count, bool summarise)
{
    if (!log_enabled(level))
        return;
    int saved_errno = errno;
    char text[LOG_BODY_MAX];
    struct log_body body = log_format_body(text, logger.format, level, event, fields, count);
    bool bulk = is_bulk(event);

    pthread_mutex_lock(&logger.lock);
    if (!logger.stopping) {
        uint64_t earlier =
            summarise ? log_repeats_note(&logger.repeats, body, bulk, monotonic_ms()) : 0;
        if (earlier == 0)
            append(body, 0, bulk);
        else if (earlier == 1) /* the writer now has a summary to wake for */
            pthread_cond_broadcast(&logger.changed);
    }
    pthread_mutex_unlock(&logger.lock);
    errno = saved_errno;
}

void log_event(enum log_level level, const char *event, const struct log_field *fields,
               size_t count)
{
    submit(level, event, fields, count, true);
}

void log_event_each(enum log_level level, const char *event, const struct log_field *fields,
                    size_t count)
{
    submit(level, event, fields, count, false);
}

uint64_t log_dropped(void)
{
    return logger.dropped;
}
