#include "rig.h"

#include <poll.h>

#define ALIAS_RULE "{'match': {'name': 'alias.org'}, 'action': 'answer', 'records': 'CNAME a.com'}"

enum { DEADLINE_MS = 10000, TURNS_MAX = 20 };

/* The bytes and the origin are gone once it returns, since the resolver may keep neither. */
static void submit(uint32_t stream_id)
{
    size_t size = rig.query.out.size;
    struct origin *origin = malloc(sizeof *origin + size);

    assert_non_null(origin);
    *origin = rig.origin;
    origin->stream_id = stream_id;
    resolver_query(&rig.resolver, origin, memcpy(origin + 1, rig.query.wire, size), size);
    explicit_bzero(origin, sizeof *origin + size);
    free(origin);
}

static void submit_name(const char *name, uint32_t stream_id)
{
    ask(name, DNS_TYPE_A, 0);
    submit(stream_id);
}

static void expect_calls(const char *calls)
{
    assert_string_equal(rig.calls, calls);
    rig.calls[0] = '\0';
}

static void expect_no_more_calls(void)
{
    destroy_resolver();
    expect_calls("");
}

/* Answers the query that has reached the upstream's socket, and waits for a call to the channel. */
static void answer_upstream(const char *record)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    union address from;
    socklen_t from_size = sizeof from;
    struct message query = {0};

    loop_run_tasks(&rig.loop);
    assert_int_equal(poll(&(struct pollfd){rig.upstream, POLLIN, 0}, 1, DEADLINE_MS), 1);
    ssize_t size = recvfrom(rig.upstream, wire, sizeof wire, 0, &from.any, &from_size);
    assert_true(size >= DNS_HEADER_SIZE && message_parse(&query, wire, (size_t)size));
    assert_true(name_equal(&query.name, NAME("a.com")));
    respond("a.com", 0, record);
    store16(rig.response.wire, query.id);
    memcpy(rig.response.wire + DNS_HEADER_SIZE, wire + DNS_HEADER_SIZE, query.question_size);
    assert_true(sendto(rig.upstream, rig.response.wire, rig.response.out.size, 0, &from.any,
                       from_size) > 0);
    for (int turns = 0; rig.calls[0] == '\0' && turns < TURNS_MAX; turns++)
        loop_turn(&rig.loop);
}

static void a_local_answer_is_sent_and_done_at_once(void **state)
{
    (void)state;
    start("");
    submit_name("localhost", UINT32_MAX);
    expect_calls("send 4294967295, done 4294967295");
    assert_string_equal(reply_text(DNS_ANSWER), "localhost. 10800 IN A 127.0.0.1\n");
    assert_int_equal(counted(COUNT_QUERIES), 1);
    assert_int_equal(counted(counter_for_protocol(rig.channel.protocol)), 1);
    assert_int_equal(counted(COUNT_ANSWERS), 1);
    expect_no_more_calls();
}

static void a_drop_is_only_done(void **state)
{
    (void)state;
    start("'rules': {'action': 'drop'}");
    submit_name("a.com", 2);
    expect_calls("done 2");
    assert_int_equal(counted(COUNT_ANSWERS), 0);
    expect_no_more_calls();
}

static void garbage_is_done_and_answered_only_if_it_has_a_header(void **state)
{
    (void)state;
    start("");
    ask_with_edns("a.com", DNS_TYPE_A);
    size_t whole = rig.query.out.size;
    for (size_t size = 0; size < whole; size++) {
        rig.query.out.size = size;
        submit(3);
        expect_calls(size < DNS_HEADER_SIZE ? "done 3" : "send 3, done 3");
    }
    ask("a.com", DNS_TYPE_A, DNS_FLAG_QR);
    submit(4);
    expect_calls("done 4");
    assert_int_equal(counted(COUNT_MALFORMED), whole + 1);
    assert_int_equal(counted(COUNT_FORMERR), whole - DNS_HEADER_SIZE);
    expect_no_more_calls();
}

static void access_comes_before_the_format_and_the_cache(void **state)
{
    (void)state;
    start("'allow': '127.0.0.1'");
    respond("a.com", 0, ADDRESS_RECORD);
    cache_response();
    rig.origin.client = address_of("127.0.0.2");
    submit(1);
    rig.query.out.size--;
    submit(2);
    expect_calls("send 1, done 1, send 2, done 2");
    assert_int_equal(counted(COUNT_REFUSED), 2);
}

static void a_response_is_sent_from_the_loop_and_the_next_query_is_a_hit(void **state)
{
    (void)state;
    start("'timeout': 30");
    submit_name("A.com", 5);
    expect_calls("");
    answer_upstream(ADDRESS_RECORD);
    expect_calls("send 5, done 5");
    assert_string_equal(reply_text(DNS_ANSWER), "A.com. 100 IN A 192.0.2.1\n");
    submit_name("a.com", 6);
    expect_calls("send 6, done 6");
    assert_string_equal(reply_text(DNS_ANSWER), ADDRESS_RECORD "\n");
    assert_int_equal(counted(COUNT_CACHE_HITS), 1);
    expect_no_more_calls();
}

static void merged_queries_each_get_their_own_reply(void **state)
{
    (void)state;
    start("'timeout': 30");
    submit_name("a.com", 1);
    submit_name("A.COM", 2);
    answer_upstream(ADDRESS_RECORD);
    expect_calls("send 1, done 1, send 2, done 2");
    assert_string_equal(reply_text(DNS_ANSWER), "A.COM. 100 IN A 192.0.2.1\n");
    assert_int_equal(counted(COUNT_MERGED), 1);
    expect_no_more_calls();
}

static void a_waiting_alias_outlasts_other_queries(void **state)
{
    (void)state;
    start("'timeout': 30, 'rules': [" ALIAS_RULE ", {'match': {'name': 'second.org'},"
          " 'action': 'answer', 'records': 'CNAME cached.net'}]");
    respond("cached.net", 0, "cached.net. 100 A 192.0.2.2");
    cache_response();
    submit_name("alias.org", 1);
    submit_name("second.org", 2);
    expect_calls("send 2, done 2");
    answer_upstream(ADDRESS_RECORD);
    expect_calls("send 1, done 1");
    assert_string_equal(reply_text(DNS_ANSWER),
                        "alias.org. 60 IN CNAME a.com.\n" ADDRESS_RECORD "\n");
    expect_no_more_calls();
}

static void a_sinkhole_that_leads_back_to_its_list_ends(void **state)
{
    struct memory_file list = memory_file("ads.net\n");
    char rules[256];

    (void)state;
    snprintf(rules, sizeof rules,
             "'rules': {'match': {'list': '%s'}, 'action': 'answer', 'records': 'CNAME a.com'}",
             list.path);
    start(rules);
    close(list.fd);
    respond("a.com", 0, "a.com. 100 CNAME ads.net.");
    packet_add(&rig.response, DNS_ANSWER, "ads.net. 100 A 192.0.2.1");
    cache_response();
    submit_name("ads.net", 1);
    expect_calls("send 1, done 1");
    assert_int_equal(rig.reply.message.rcode, DNS_SERVFAIL);
    expect_no_more_calls();
}

static void the_end_of_the_resolver_fails_what_waits(void **state)
{
    const char *const settings[] = {"", "'rules': " ALIAS_RULE, "'cache': {'size_mb': 0}",
                                    "'dnssec': {'validate': true, 'telemetry': false}"};

    (void)state;
    for (size_t i = 0; i < 2 * (sizeof settings / sizeof *settings); i++) {
        start(settings[i / 2]);
        submit_name("alias.org", 7);
        /* Both before and after the query has left. */
        if (i % 2 == 1)
            loop_run_tasks(&rig.loop);
        expect_calls("");
        destroy_resolver();
        expect_calls("send 7, done 7");
        assert_int_equal(rig.reply.message.rcode, DNS_SERVFAIL);
        assert_true(name_equal(&rig.reply.message.name, NAME("alias.org")));
        tear_down(NULL);
    }
}

static void a_failed_lookup_falls_back_on_a_stale_answer_once(void **state)
{
    (void)state;
    start("");
    respond("a.com", 0, ADDRESS_RECORD);
    cache_response();
    pass_time(200 * SECOND);
    submit(8);
    expect_calls("");
    destroy_resolver();
    expect_calls("send 8, done 8");
    assert_string_equal(reply_text(DNS_ANSWER), "a.com. 30 IN A 192.0.2.1\n");
}

static void a_closed_channel_is_only_done(void **state)
{
    (void)state;
    start("");
    submit_name("a.com", 9);
    rig.channel.closed = true;
    destroy_resolver();
    expect_calls("done 9");
    assert_int_equal(counted(COUNT_ANSWERS), 0);
}

static void done_is_optional(void **state)
{
    (void)state;
    start("");
    rig.channel.done = NULL;
    submit_name("localhost", 1);
    submit_name("a.com", 2);
    rig.query.out.size = 1;
    submit(3);
    destroy_resolver();
    expect_calls("send 1, send 2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_local_answer_is_sent_and_done_at_once, tear_down),
        cmocka_unit_test_teardown(a_drop_is_only_done, tear_down),
        cmocka_unit_test_teardown(garbage_is_done_and_answered_only_if_it_has_a_header, tear_down),
        cmocka_unit_test_teardown(access_comes_before_the_format_and_the_cache, tear_down),
        cmocka_unit_test_teardown(a_response_is_sent_from_the_loop_and_the_next_query_is_a_hit,
                                  tear_down),
        cmocka_unit_test_teardown(merged_queries_each_get_their_own_reply, tear_down),
        cmocka_unit_test_teardown(a_waiting_alias_outlasts_other_queries, tear_down),
        cmocka_unit_test_teardown(a_sinkhole_that_leads_back_to_its_list_ends, tear_down),
        cmocka_unit_test_teardown(the_end_of_the_resolver_fails_what_waits, tear_down),
        cmocka_unit_test_teardown(a_failed_lookup_falls_back_on_a_stale_answer_once, tear_down),
        cmocka_unit_test_teardown(a_closed_channel_is_only_done, tear_down),
        cmocka_unit_test_teardown(done_is_optional, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
