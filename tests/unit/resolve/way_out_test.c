#include "rig.h"

#include "dnsweir/log/log.h"

#define SIGNATURE "a.com. 100 RRSIG A 13 2 100 20300101000000 20200101000000 1 a.com. AAAA"
#define BLOCK_ADS "{'match': {'suffix': 'ads.net'}, 'action': 'nxdomain'}"
#define ALIAS_RULE "{'match': {'name': 'alias.org'}, 'action': 'answer', 'records': 'CNAME a.com'}"
#define ALIAS_LINE "alias.org. 60 IN CNAME a.com.\n"

/* Of a response for a.com, and of each address in it. */
enum { QUESTION_END = 23, ADDRESS_SIZE = 16 };

/* Makes the response the query's answer, with the options that the way in chooses. */
static void relay(enum edns_error error)
{
    assert_int_equal(run_route(), STAGE_NEXT);
    answer_relay(&rig.answer, &rig.response.message, rig.forwarding.plan.relay, error);
}

static const struct message *relay_and_shape(void)
{
    relay(EDE_NONE);
    return shape();
}

static bool policy_replaces_response(void)
{
    relay(EDE_NONE);
    assert_int_equal(apply_policy_to_answer(&rig.request, &rig.answer), STAGE_NEXT);
    return rig.answer.kind != ANSWER_RELAYED;
}

static void respond_with_addresses(unsigned count)
{
    respond("a.com", 0, NULL);
    for (unsigned i = 0; i < count; i++)
        packet_add(&rig.response, DNS_ANSWER, ADDRESS_RECORD);
}

/* Makes it exactly so large, with one record of an unknown type. */
static void respond_with_size(size_t size)
{
    static const uint8_t zeros[DNS_UDP_MAX];
    size_t data_size = size - QUESTION_END - 2 - RECORD_FIXED_SIZE;

    respond("a.com", 0, "a.com. 100 TYPE65280 \\# 0");
    patch16(&rig.response.out, rig.response.out.size - 2, data_size);
    write_bytes(&rig.response.out, zeros, data_size);
    packet_parse(&rig.response);
}

static void a_blocked_name_in_the_chain_blocks_the_answer(void **state)
{
    (void)state;
    start("'rules': [{'match': {'name': 'allowed.com'}, 'action': 'forward'}, " BLOCK_ADS "]");
    ask_with_edns("a.com", DNS_TYPE_A);
    respond("a.com", 0, "a.com. 100 CNAME b.net.");
    assert_false(policy_replaces_response());
    packet_add(&rig.response, DNS_ANSWER, "b.net. 100 CNAME x.ADS.net.");
    assert_true(policy_replaces_response());
    assert_int_equal(shape()->rcode, DNS_NXDOMAIN);
    assert_int_equal(reply_error(), EDE_BLOCKED);
    assert_string_equal(reply_text(DNS_ANSWER), "");
    assert_int_equal(rule_hits_of(rig.resolver.rule_hits, 1), 1);

    ask("allowed.com", DNS_TYPE_A, 0);
    respond("allowed.com", 0, "allowed.com. 100 CNAME x.ads.net.");
    assert_false(policy_replaces_response());
}

static void a_private_address_becomes_nodata_unless_the_name_is_excepted(void **state)
{
    const char *const blocked[] = {"a.com. 1 A 172.31.255.255", "a.com. 1 AAAA ::ffff:10.0.0.1",
                                   "a.com. 1 AAAA fd00::1",
                                   "a.com. 1 HTTPS 1 . ipv4hint=192.0.2.1,127.0.0.1"};

    (void)state;
    start("'rebinding': {'except': 'lan.com'}");
    ask_with_edns("a.com", DNS_TYPE_A);
    for (size_t i = 0; i < sizeof blocked / sizeof *blocked; i++) {
        respond("a.com", 0, "a.com. 1 A 172.32.0.0");
        assert_false(policy_replaces_response());
        packet_add(&rig.response, DNS_ANSWER, blocked[i]);
        assert_true(policy_replaces_response());
        assert_int_equal(shape()->rcode, DNS_NOERROR);
        assert_int_equal(reply_error(), EDE_BLOCKED);
        assert_string_equal(reply_text(DNS_ANSWER), "");
    }
    ask("nas.lan.com", DNS_TYPE_A, 0);
    respond("nas.lan.com", 0, "nas.lan.com. 1 A 10.0.0.1");
    assert_false(policy_replaces_response());
}

static uint16_t sentinel_rcode(const char *name, uint16_t query_flags, uint16_t response_flags)
{
    ask(name, DNS_TYPE_A, query_flags);
    respond(name, response_flags, NULL);
    relay(EDE_NONE);
    check_sentinel(&rig.request, &rig.answer);
    return shape()->rcode;
}

/* RFC 8509 section 2.2. */
static void a_sentinel_fails_where_it_is_wrong_about_a_key(void **state)
{
    (void)state;
    start("'dnssec': {'validate': true, 'telemetry': false}");
    assert_int_equal(sentinel_rcode("root-key-sentinel-is-ta-00001.com", 0, DNS_FLAG_AD),
                     DNS_SERVFAIL);
    assert_int_equal(sentinel_rcode("root-key-sentinel-not-ta-00001.com", 0, DNS_FLAG_AD),
                     DNS_NOERROR);
    assert_int_equal(sentinel_rcode("root-key-sentinel-is-ta-00001.com", 0, 0), DNS_NOERROR);
    assert_int_equal(sentinel_rcode("root-key-sentinel-is-ta-00001.com", DNS_FLAG_CD, DNS_FLAG_AD),
                     DNS_NOERROR);
}

/* Leaves a request for alias.org, whose target's answer has come from the cache. */
static void follow_alias(void)
{
    start("'rules': " ALIAS_RULE);
    respond("a.com", DNS_FLAG_AD, ADDRESS_RECORD);
    cache_response();
    ask("alias.org", DNS_TYPE_A, DNS_FLAG_AD);
    assert_int_equal(run_local(), STAGE_DONE);
}

static const struct message *join_response(struct relay_options options)
{
    answer_relay(&rig.answer, &rig.response.message, options, EDE_NONE);
    join_aliases(&rig.request, &rig.answer);
    return shape();
}

static void aliases_come_before_their_target_and_are_never_authentic(void **state)
{
    (void)state;
    follow_alias();
    join_aliases(&rig.request, &rig.answer);
    assert_int_equal(shape()->flags & DNS_FLAG_AD, 0);
    assert_string_equal(reply_text(DNS_ANSWER), ALIAS_LINE ADDRESS_RECORD "\n");

    packet_add(&rig.response, DNS_ANSWER, SIGNATURE);
    assert_int_equal(join_response((struct relay_options){0})->counts[DNS_ANSWER], 3);
    assert_int_equal(
        join_response((struct relay_options){.strips_dnssec = true})->counts[DNS_ANSWER], 2);
}

static void aliases_take_the_denial_or_the_failure_of_their_target(void **state)
{
    (void)state;
    follow_alias();
    respond("a.com", DNS_NXDOMAIN, NULL);
    /* The SOA's owner and both of its names point to "com" in the question. */
    static const char soa[] = "\300\16\0\6\0\1\0\0\0\11\0\30\300\16\300\16"
                              "\0\0\0\1\0\0\0\2\0\0\0\3\0\0\0\4\0\0\0\5";
    write_bytes(&rig.response.out, soa, sizeof soa - 1);
    message_count_record(&rig.response.out, DNS_AUTHORITY);
    packet_add(&rig.response, DNS_ADDITIONAL, "ns.com. 1 A 192.0.2.2");
    assert_int_equal(join_response((struct relay_options){0})->rcode, DNS_NXDOMAIN);
    assert_string_equal(reply_text(DNS_ANSWER), ALIAS_LINE);
    assert_string_equal(reply_text(DNS_AUTHORITY), "com. 9 IN SOA com. com. 1 2 3 4 5\n");
    assert_string_equal(reply_text(DNS_ADDITIONAL), "");

    respond("a.com", DNS_REFUSED, NULL);
    assert_int_equal(join_response((struct relay_options){0})->rcode, DNS_SERVFAIL);
    assert_string_equal(reply_text(DNS_ANSWER), "");
}

static void aliases_that_make_the_answer_too_large_truncate_it(void **state)
{
    (void)state;
    follow_alias();
    respond_with_addresses((DNS_UDP_CLASSIC - QUESTION_END) / ADDRESS_SIZE);
    assert_true((join_response((struct relay_options){0})->flags & DNS_FLAG_TC) != 0);
    assert_int_equal(rig.reply.out.size, rig.query.out.size);
}

static void opt_is_the_proxys_own_and_only_for_a_client_that_sent_one(void **state)
{
    (void)state;
    start("'edns': {'max_udp_size': 1400}");
    respond("a.com", 0, ADDRESS_RECORD);
    /* A cookie, a keepalive timeout, padding, and an extended error. */
    PACKET_ADD_OPT(&rig.response, DNS_UDP_MAX, 0,
                   "\0\12\0\01012345678"
                   "\0\13\0\2\0\1"
                   "\0\14\0\1\0"
                   "\0\17\0\2\0\21");
    ask("a.com", DNS_TYPE_A, 0);
    assert_false(relay_and_shape()->edns.present);

    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, EDNS_FLAG_DO, "");
    assert_int_equal(relay_and_shape()->edns.udp_size, 1400);
    assert_true(rig.reply.message.edns.dnssec_ok);
    assert_int_equal(reply_error(), EDE_FILTERED);
    assert_int_equal(rig.reply.message.edns.options_size, 6);
    assert_string_equal(reply_text(DNS_ANSWER), ADDRESS_RECORD "\n");
}

/* `offered` is 0 for a client without EDNS. */
static void expect_size_limit(uint16_t offered, size_t limit)
{
    size_t opt_size = offered > 0 ? EDNS_OPT_SIZE : 0;

    ask("a.com", DNS_TYPE_A, 0);
    if (offered > 0)
        PACKET_ADD_OPT(&rig.query, offered, 0, "");
    respond_with_size(limit - opt_size);
    assert_int_equal(relay_and_shape()->flags, RESPONSE_FLAGS);
    assert_int_equal(rig.reply.out.size, limit);
    respond_with_size(limit - opt_size + 1);
    assert_int_equal(relay_and_shape()->flags, RESPONSE_FLAGS | DNS_FLAG_TC);
    assert_int_equal(rig.reply.out.size, QUESTION_END + opt_size);
}

static void a_reply_is_truncated_one_byte_beyond_the_limit(void **state)
{
    (void)state;
    start("'edns': {'max_udp_size': 1400}");
    expect_size_limit(0, DNS_UDP_CLASSIC);
    expect_size_limit(100, DNS_UDP_CLASSIC);
    expect_size_limit(1000, 1000);
    expect_size_limit(DNS_UDP_MAX, 1400);
    use_protocol(PROTOCOL_TCP);
    ask("a.com", DNS_TYPE_A, 0);
    assert_int_equal(relay_and_shape()->size, rig.response.out.size);
}

static void an_extended_error_gives_way_to_the_records(void **state)
{
    (void)state;
    start("");
    ask_with_edns("a.com", DNS_TYPE_A);
    for (size_t room = 5; room <= 6; room++) {
        respond_with_size(DNS_UDP_SAFE - EDNS_OPT_SIZE - room);
        relay(EDE_STALE);
        assert_int_equal(shape()->counts[DNS_ANSWER], 1);
        assert_int_equal(reply_error(), room == 6 ? EDE_STALE : EDE_NONE);
    }
}

static void keepalive_and_padding_depend_on_the_protocol(void **state)
{
    (void)state;
    start("");
    respond("a.com", 0, ADDRESS_RECORD);
    for (enum protocol_id id = 0; id < PROTOCOL_COUNT; id++) {
        use_protocol(id);
        ask_with_edns("a.com", DNS_TYPE_A);
        assert_false(relay_and_shape()->edns.is_padded);
        ask("a.com", DNS_TYPE_A, 0);
        PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "\0\13\0\0\0\14\0\0");
        assert_int_equal(relay_and_shape()->edns.is_padded, protocols[id].pads);
        assert_int_equal(rig.reply.message.edns.keepalive_ms,
                         protocols[id].carries_keepalive ? IDLE_MS : 0);
    }
}

/* RFC 8467 section 4.1. */
static void padding_fills_the_least_number_of_blocks(void **state)
{
    /* OPT, the keepalive timeout, and the head of the padding. */
    const size_t fills_one = 468 - EDNS_OPT_SIZE - 6 - EDNS_OPTION_HEADER_SIZE;

    (void)state;
    start("");
    use_protocol(PROTOCOL_TLS);
    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_CLASSIC, 0, "\0\14\0\0");
    for (size_t size = fills_one - 8; size <= fills_one + 8; size++) {
        respond_with_size(size);
        assert_int_equal(relay_and_shape()->size, size <= fills_one ? 468 : 936);
    }
    answer_error(&rig.answer, &rig.request, DNS_REFUSED, EDE_PROHIBITED, "text");
    assert_int_equal(shape()->size, 468);
}

static bool shows_ad(uint16_t flags, uint32_t edns_flags)
{
    ask("a.com", DNS_TYPE_A, flags);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, edns_flags, "");
    return (relay_and_shape()->flags & DNS_FLAG_AD) != 0;
}

/* RFC 6840 section 5.8. */
static void ad_is_shown_only_to_a_client_that_asks_for_it(void **state)
{
    (void)state;
    start("");
    respond("a.com", DNS_FLAG_AD, ADDRESS_RECORD);
    assert_false(shows_ad(0, 0));
    assert_true(shows_ad(DNS_FLAG_AD, 0));
    assert_true(shows_ad(0, EDNS_FLAG_DO));
    respond_with_size(2000);
    store16(rig.response.wire + HEADER_FLAGS, RESPONSE_FLAGS | DNS_FLAG_AD);
    packet_parse(&rig.response);
    assert_false(shows_ad(0, 0));
}

static void a_validator_passes_on_no_ad_but_its_own_and_no_unwanted_signature(void **state)
{
    (void)state;
    start("'dnssec': {'validate': true, 'telemetry': false}");
    respond("a.com", DNS_FLAG_AD, ADDRESS_RECORD);
    packet_add(&rig.response, DNS_ANSWER, SIGNATURE);
    assert_false(shows_ad(DNS_FLAG_CD, EDNS_FLAG_DO));
    assert_true(shows_ad(0, EDNS_FLAG_DO));
    assert_int_equal(rig.reply.message.counts[DNS_ANSWER], 2);
    assert_true(shows_ad(DNS_FLAG_AD, 0));
    assert_string_equal(reply_text(DNS_ANSWER), ADDRESS_RECORD "\n");
}

static void an_opaque_response_changes_only_its_id(void **state)
{
    (void)state;
    start("'rules': " BLOCK_ADS);
    ask("a.com", DNS_TYPE_A, DNS_OPCODE_NOTIFY);
    respond("A.COM", DNS_OPCODE_NOTIFY | DNS_FLAG_AD, "a.com. 100 CNAME x.ads.net.");
    PACKET_ADD_OPT(&rig.response, DNS_UDP_MAX, 0, "\0\14\0\1\0");
    assert_false(policy_replaces_response());
    assert_int_equal(shape()->size, rig.response.out.size);
    assert_memory_equal(rig.reply.wire + DNS_ID_SIZE, rig.response.wire + DNS_ID_SIZE,
                        rig.reply.out.size - DNS_ID_SIZE);
}

static void a_response_that_the_client_could_not_read_is_replaced(void **state)
{
    (void)state;
    start("");
    respond("a.com", 0, NULL);
    PACKET_ADD_OPT(&rig.response, DNS_UDP_SAFE, 1 << 24, "");
    ask_with_edns("a.com", DNS_TYPE_A);
    assert_int_equal(relay_and_shape()->rcode, DNS_BADVERS);
    ask("a.com", DNS_TYPE_A, 0);
    assert_int_equal(relay_and_shape()->rcode, DNS_SERVFAIL);

    respond("a.com", DNS_REFUSED, NULL);
    store16(rig.response.wire + HEADER_QUESTIONS, 0);
    rig.response.out.size = DNS_HEADER_SIZE;
    packet_parse(&rig.response);
    assert_int_equal(relay_and_shape()->rcode, DNS_REFUSED);
    assert_true(name_equal(&rig.reply.message.name, NAME("a.com")));
}

static void observe(const char *name, uint16_t flags)
{
    ask(name, DNS_TYPE_A, 0);
    respond(name, flags, NULL);
    relay(EDE_NONE);
    struct reply reply = shape_reply(&rig.request, &rig.answer);
    pass_time(250);
    observe_reply(&rig.request, &reply);
}

static void replies_are_counted_by_rcode_with_their_duration(void **state)
{
    (void)state;
    start("");
    observe("a.com", DNS_NXDOMAIN);
    observe("a.com", DNS_FLAG_TC);
    observe("a.com", DNS_NOTIMP);
    assert_int_equal(counted(COUNT_ANSWERS), 3);
    assert_int_equal(counted(COUNT_NXDOMAIN), 1);
    assert_int_equal(counted(COUNT_NOERROR), 1);
    assert_int_equal(counted(COUNT_OTHER_RCODE), 1);
    assert_int_equal(counted(COUNT_TRUNCATED), 1);
    assert_int_equal(rig.stats.latency_sum, 750);
}

static void a_reply_is_logged_if_its_rule_says_so(void **state)
{
    struct memory_file file = memory_file("");
    int saved_stderr = dup(STDERR_FILENO);
    char text[1024] = {0};

    (void)state;
    start("'rules': {'match': {'name': 'loud.com'}, 'action': 'forward', 'log': 'all'}");
    dup2(file.fd, STDERR_FILENO);
    assert_true(log_start(LOG_FORMAT_TEXT, LEVEL_INFO));
    observe("quiet.com", DNS_NOERROR);
    observe("loud.com", DNS_NXDOMAIN);
    log_stop();
    dup2(saved_stderr, STDERR_FILENO);
    close(saved_stderr);
    assert_true(pread(file.fd, text, sizeof text - 1, 0) > 0);
    close(file.fd);
    assert_non_null(strstr(text, " event=query client=127.0.0.1 transport=udp name=loud.com type=A "
                                 "rcode=NXDOMAIN duration_us=250\n"));
    assert_null(strstr(text, "quiet.com"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_blocked_name_in_the_chain_blocks_the_answer, tear_down),
        cmocka_unit_test_teardown(a_private_address_becomes_nodata_unless_the_name_is_excepted,
                                  tear_down),
        cmocka_unit_test_teardown(a_sentinel_fails_where_it_is_wrong_about_a_key, tear_down),
        cmocka_unit_test_teardown(aliases_come_before_their_target_and_are_never_authentic,
                                  tear_down),
        cmocka_unit_test_teardown(aliases_take_the_denial_or_the_failure_of_their_target,
                                  tear_down),
        cmocka_unit_test_teardown(aliases_that_make_the_answer_too_large_truncate_it, tear_down),
        cmocka_unit_test_teardown(opt_is_the_proxys_own_and_only_for_a_client_that_sent_one,
                                  tear_down),
        cmocka_unit_test_teardown(a_reply_is_truncated_one_byte_beyond_the_limit, tear_down),
        cmocka_unit_test_teardown(an_extended_error_gives_way_to_the_records, tear_down),
        cmocka_unit_test_teardown(keepalive_and_padding_depend_on_the_protocol, tear_down),
        cmocka_unit_test_teardown(padding_fills_the_least_number_of_blocks, tear_down),
        cmocka_unit_test_teardown(ad_is_shown_only_to_a_client_that_asks_for_it, tear_down),
        cmocka_unit_test_teardown(a_validator_passes_on_no_ad_but_its_own_and_no_unwanted_signature,
                                  tear_down),
        cmocka_unit_test_teardown(an_opaque_response_changes_only_its_id, tear_down),
        cmocka_unit_test_teardown(a_response_that_the_client_could_not_read_is_replaced, tear_down),
        cmocka_unit_test_teardown(replies_are_counted_by_rcode_with_their_duration, tear_down),
        cmocka_unit_test_teardown(a_reply_is_logged_if_its_rule_says_so, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
