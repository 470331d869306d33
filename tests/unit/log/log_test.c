#include "../../../proxy/log/log_repeats.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#define TEXT_HEAD "time=2001-09-09T01:46:40.007Z level=info event=e"
#define JSON_HEAD "{\"time\":\"2001-09-09T01:46:40.007Z\",\"level\":\"info\",\"event\":\"e\""

enum { FLOOD_LINES = 30000, THREADS = 4, LINES_PER_THREAD = 500, DEADLINE_MS = 10000 };

static const char *format(enum log_format kind, const struct log_field *fields, size_t count,
                          uint64_t repeats)
{
    static char line[LOG_LINE_MAX + 1];
    char text[LOG_BODY_MAX];
    struct log_body body = log_format_body(text, kind, LEVEL_INFO, "e", fields, count);
    struct timespec time = {.tv_sec = 1000000000, .tv_nsec = 7999999};
    line[log_format_line(line, kind, time, body, repeats)] = 0;
    return line;
}

static void test_plain_fields(void **state)
{
    (void)state;
    const struct log_field fields[] = {LOG_TEXT("a", "[::1]:53"), LOG_NUMBER("b", 0),
                                       LOG_NUMBER("c", UINT64_MAX)};
    assert_string_equal(format(LOG_FORMAT_TEXT, fields, 3, 0),
                        TEXT_HEAD " a=[::1]:53 b=0 c=18446744073709551615\n");
    assert_string_equal(format(LOG_FORMAT_TEXT, fields, 0, 12), TEXT_HEAD " repeats=12\n");
    assert_string_equal(format(LOG_FORMAT_JSON, fields, 2, 12),
                        JSON_HEAD ",\"a\":\"[::1]:53\",\"b\":0,\"repeats\":12}\n");
}

static void test_quoting_and_escapes(void **state)
{
    (void)state;
    const struct log_field fields[] = {LOG_TEXT("a", "\"\\\n\x7f\xff"), LOG_TEXT("b", ""),
                                       LOG_TEXT("c", "x y"), LOG_TEXT("d", "x=y")};
    assert_string_equal(format(LOG_FORMAT_TEXT, fields, 4, 0),
                        TEXT_HEAD " a=\"\\\"\\\\\\x0a\\x7f\\xff\" b=\"\" c=\"x y\" d=\"x=y\"\n");
    assert_string_equal(format(LOG_FORMAT_JSON, fields, 1, 0),
                        JSON_HEAD ",\"a\":\"\\\"\\\\\\u000a\\u007f\\u00ff\"}\n");
}

static void test_any_byte_at_any_length_gives_one_printable_line(void **state)
{
    (void)state;
    static char value[LOG_LINE_MAX + 1];
    for (size_t length = 0; length < LOG_LINE_MAX; length++) {
        const struct log_field fields[] = {LOG_TEXT("a", value), LOG_NUMBER("b", UINT64_MAX)};
        for (enum log_format kind = LOG_FORMAT_TEXT; kind <= LOG_FORMAT_JSON; kind++) {
            const char *end = format(kind, fields, 2, UINT64_MAX);
            while (*end >= ' ' && *end <= '~')
                end++;
            assert_string_equal(end, "\n");
        }
        value[length] = (char)(1 + length % 255);
    }
    const struct log_field field = LOG_TEXT("a", value);
    assert_non_null(strstr(format(LOG_FORMAT_JSON, &field, 1, 0), "...\"}\n"));
}

static void add_up(const struct log_repeat *repeat, void *total)
{
    *(uint64_t *)total += repeat->count;
}

static uint64_t note(struct log_repeats *table, int key, uint64_t now_ms)
{
    return log_repeats_note(table, (struct log_body){(char *)&key, sizeof key}, false, now_ms);
}

static void test_repeats_are_summarised_when_the_window_ends(void **state)
{
    (void)state;
    uint64_t total = 0;
    struct log_repeats table = {.summarise = add_up, .context = &total};
    assert_int_equal(note(&table, 1, 0), 0);
    assert_int_equal(note(&table, 2, 100), 0);
    assert_int_equal(log_repeats_next_due(&table), LOG_REPEATS_NEVER);
    assert_int_equal(note(&table, 2, 200), 1);
    assert_int_equal(note(&table, 2, 5099), 2);
    assert_int_equal(log_repeats_next_due(&table), 5100);
    assert_int_equal(total, 0);
    assert_int_equal(note(&table, 2, 5100), 0);
    assert_int_equal(total, 2);
    log_repeats_expire(&table, LOG_REPEATS_NEVER);
    assert_int_equal(total, 2);
}

static void test_a_full_table_loses_no_count(void **state)
{
    (void)state;
    uint64_t total = 0;
    struct log_repeats table = {.summarise = add_up, .context = &total};
    for (int key = 0; key < LOG_REPEATS_MAX + 10; key++) {
        assert_int_equal(note(&table, key, 0), 0);
        assert_int_equal(note(&table, key, 0), 1);
    }
    assert_int_equal(total, 10);
    log_repeats_expire(&table, LOG_REPEATS_NEVER);
    assert_int_equal(total, LOG_REPEATS_MAX + 10);
}

/* A running logger whose standard error is a pipe. */
struct capture {
    int real_stderr;
    int reader;
    size_t length;
    char text[2 << 20];
};

static int start_capture(void **state)
{
    int ends[2];
    if (pipe(ends) != 0)
        return -1;
    struct capture *capture = calloc(1, sizeof *capture);
    if (capture == NULL)
        return -1;
    *state = capture;
    capture->real_stderr = dup(STDERR_FILENO);
    capture->reader = ends[0];
    dup2(ends[1], STDERR_FILENO);
    close(ends[1]);
    return log_start(LOG_FORMAT_TEXT, LEVEL_INFO) ? 0 : -1;
}

static int end_capture(void **state)
{
    struct capture *capture = *state;
    close(capture->reader);
    log_stop();
    dup2(capture->real_stderr, STDERR_FILENO);
    close(capture->real_stderr);
    free(capture);
    return 0;
}

static const char *read_until(struct capture *capture, const char *wanted)
{
    while (strstr(capture->text, wanted) == NULL) {
        struct pollfd readable = {.fd = capture->reader, .events = POLLIN};
        assert_int_equal(poll(&readable, 1, DEADLINE_MS), 1);
        ssize_t count = read(capture->reader, capture->text + capture->length,
                             sizeof capture->text - 1 - capture->length);
        assert_true(count > 0);
        capture->length += (size_t)count;
    }
    return strstr(capture->text, wanted);
}

static size_t occurrences(const char *text, const char *wanted)
{
    size_t count = 0;
    for (size_t length = strlen(wanted); *text != 0; text++)
        count += *text == *wanted && strncmp(text, wanted, length) == 0;
    return count;
}

static void test_levels_and_the_summary_at_stop(void **state)
{
    struct capture *capture = *state;
    for (int i = 0; i < 3; i++) {
        LOG(LEVEL_DEBUG, "hidden", LOG_NUMBER("n", 1));
        LOG(LEVEL_ERROR, "summarised", LOG_NUMBER("n", 1));
        LOG_EACH(LEVEL_INFO, "each", LOG_NUMBER("n", 1));
    }
    log_stop();
    assert_false(log_enabled(LEVEL_ERROR));
    read_until(capture, "level=error event=summarised n=1 repeats=2\n");
    assert_int_equal(occurrences(capture->text, "event=each n=1\n"), 3);
    assert_int_equal(occurrences(capture->text, "\n"), 5);
}

static void *log_some_lines(void *unused)
{
    for (uint64_t i = 0; i < LINES_PER_THREAD; i++)
        LOG_EACH(LEVEL_INFO, "thread", LOG_NUMBER("n", i), LOG_TEXT("end", "yes"));
    return unused;
}

static void test_threads_write_whole_lines(void **state)
{
    struct capture *capture = *state;
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, log_some_lines, NULL), 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    LOG(LEVEL_INFO, "last", LOG_NUMBER("n", 1));
    read_until(capture, "event=last");
    assert_int_equal(occurrences(capture->text, " end=yes\ntime="), THREADS * LINES_PER_THREAD);
}

static void flood(void)
{
    for (uint64_t i = 0; i < FLOOD_LINES; i++)
        LOG_EACH(LEVEL_INFO, "query", LOG_NUMBER("n", i));
}

static void test_a_blocked_pipe_drops_only_queries_and_says_so(void **state)
{
    struct capture *capture = *state;
    int flags = fcntl(STDERR_FILENO, F_GETFL);
    flood();
    LOG(LEVEL_WARNING, "upstream_down", LOG_NUMBER("n", 1));
    assert_true(log_dropped() > 0);
    read_until(capture, "event=upstream_down");
    read_until(capture, "event=log_dropped lines=");
    assert_int_equal(occurrences(capture->text, "event=query") + log_dropped(), FLOOD_LINES);
    assert_int_equal(fcntl(STDERR_FILENO, F_GETFL), flags);
}

static void test_a_non_blocking_pipe_is_waited_for(void **state)
{
    assert_int_equal(fcntl(STDERR_FILENO, F_SETFL, O_NONBLOCK), 0);
    test_a_blocked_pipe_drops_only_queries_and_says_so(state);
}

static void test_a_closed_pipe_is_survived(void **state)
{
    struct capture *capture = *state;
    close(capture->reader);
    capture->reader = -1;
    LOG(LEVEL_INFO, "lost", LOG_NUMBER("n", 1));
    log_stop();
    assert_int_equal(log_dropped(), 1);
}

static void test_stop_gives_up_on_a_blocked_pipe(void **state)
{
    struct capture *capture = *state;
    flood();
    alarm(DEADLINE_MS / 1000);
    log_stop();
    assert_false(log_start(LOG_FORMAT_TEXT, LEVEL_ERROR)); /* the writer is still there */
    close(capture->reader);
    capture->reader = -1;
    while (!log_start(LOG_FORMAT_TEXT, LEVEL_ERROR))
        poll(NULL, 0, 1);
    alarm(0);
}

#define WITH_CAPTURE(test) cmocka_unit_test_setup_teardown(test, start_capture, end_capture)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_plain_fields),
        cmocka_unit_test(test_quoting_and_escapes),
        cmocka_unit_test(test_any_byte_at_any_length_gives_one_printable_line),
        cmocka_unit_test(test_repeats_are_summarised_when_the_window_ends),
        cmocka_unit_test(test_a_full_table_loses_no_count),
        WITH_CAPTURE(test_levels_and_the_summary_at_stop),
        WITH_CAPTURE(test_threads_write_whole_lines),
        WITH_CAPTURE(test_a_blocked_pipe_drops_only_queries_and_says_so),
        WITH_CAPTURE(test_a_non_blocking_pipe_is_waited_for),
        WITH_CAPTURE(test_a_closed_pipe_is_survived),
        WITH_CAPTURE(test_stop_gives_up_on_a_blocked_pipe),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
