#include "rig.h"

#define RULE_SOA(zone) zone " 60 IN SOA " zone " nobody.invalid. 1 3600 1200 604800 60\n"

enum { OPCODE_STATUS = 0x1000, OPCODE_UPDATE = 0x2800, CLASS_CHAOS = 3 };

static enum stage_result run_access(const char *client)
{
    rig.origin.client = address_of(client);
    return check_access(open_request(), &rig.query.message, &rig.answer);
}

static enum stage_result run_rate(void)
{
    return limit_rate(open_request(), &rig.answer);
}

static enum stage_result run_format(void)
{
    bool is_well_formed = message_parse(&rig.query.message, rig.query.wire, rig.query.out.size);

    return check_format(open_request(), &rig.query.message, is_well_formed, &rig.answer);
}

static enum stage_result run_cache(void)
{
    assert_int_equal(run_route(), STAGE_NEXT);
    return answer_from_cache(&rig.request, &rig.query.message, &rig.forwarding, &rig.answer);
}

static void expect_done(enum stage_result result, uint16_t rcode, int error)
{
    assert_int_equal(result, STAGE_DONE);
    assert_int_equal(shape()->rcode, rcode);
    assert_int_equal(reply_error(), error);
    assert_string_equal(rig.calls, "");
}

static void expect_local(const char *name, uint16_t type, uint16_t rcode, int error,
                         const char *answers)
{
    ask_with_edns(name, type);
    expect_done(run_local(), rcode, error);
    assert_string_equal(reply_text(DNS_ANSWER), answers);
}

static void a_stranger_is_refused_with_no_more_bytes_than_it_sent(void **state)
{
    (void)state;
    start("'allow': '192.0.2.0/25'");
    ask_with_edns("a.com", DNS_TYPE_A);
    assert_int_equal(run_access("192.0.2.127"), STAGE_NEXT);
    expect_done(run_access("192.0.2.128"), DNS_REFUSED, EDE_NONE);
    assert_int_equal(rig.reply.out.size, rig.query.out.size);

    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "\0\14\0\2\0\0");
    expect_done(run_access("127.0.0.1"), DNS_REFUSED, EDE_PROHIBITED);
    assert_int_equal(rig.reply.out.size, rig.query.out.size);
    assert_int_equal(counted(COUNT_DENIED), 2);
}

static void beyond_its_burst_a_client_is_dropped_and_truncated_in_turn(void **state)
{
    (void)state;
    start("'rate_limit': {'queries_per_second': 10, 'burst': 3, 'slip': 2}");
    ask("a.com", DNS_TYPE_A, 0);
    for (int i = 0; i < 3; i++)
        assert_int_equal(run_rate(), STAGE_NEXT);
    for (int i = 0; i < 2; i++) {
        assert_int_equal(run_rate(), STAGE_DONE);
        assert_int_equal(rig.answer.kind, ANSWER_NONE);
        assert_int_equal(run_rate(), STAGE_DONE);
        assert_int_equal(shape()->flags, RESPONSE_FLAGS | DNS_FLAG_TC);
    }
    assert_int_equal(counted(COUNT_RATE_LIMITED), 4);
    pass_time(100 * MILLISECOND);
    assert_int_equal(run_rate(), STAGE_NEXT);
    assert_int_equal(run_rate(), STAGE_DONE);
}

static void the_rate_limit_spares_the_exempt_and_what_cannot_be_spoofed(void **state)
{
    (void)state;
    start("'rate_limit': {'queries_per_second': 1, 'burst': 1, 'slip': 0, 'exempt': '10.0.0.1'}");
    ask("a.com", DNS_TYPE_A, 0);
    assert_int_equal(run_rate(), STAGE_NEXT);
    assert_int_equal(run_rate(), STAGE_DONE);
    assert_int_equal(rig.answer.kind, ANSWER_NONE);
    for (enum protocol_id id = 0; id < PROTOCOL_COUNT; id++) {
        use_protocol(id);
        assert_int_equal(run_rate(), protocols[id].can_be_spoofed ? STAGE_DONE : STAGE_NEXT);
    }
    use_protocol(PROTOCOL_UDP);
    rig.origin.client = address_of("10.0.0.1");
    for (int i = 0; i < 3; i++)
        assert_int_equal(run_rate(), STAGE_NEXT);
}

static void a_query_cut_anywhere_gets_formerr(void **state)
{
    (void)state;
    start("");
    ask_with_edns("a.com", DNS_TYPE_A);
    assert_int_equal(run_format(), STAGE_NEXT);
    size_t cuts = rig.query.out.size - DNS_HEADER_SIZE;
    while (rig.query.out.size-- > DNS_HEADER_SIZE)
        expect_done(run_format(), DNS_FORMERR, EDE_NONE);
    assert_int_equal(counted(COUNT_MALFORMED), cuts);
}

static void a_query_needs_a_question_and_at_most_one_opt_of_version_zero(void **state)
{
    (void)state;
    start("");
    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 1 << 16, "");
    expect_done(run_format(), DNS_BADVERS, EDE_NONE);
    assert_int_equal(rig.reply.message.edns.version, 0);
    assert_int_equal(rig.reply.message.flags, RESPONSE_FLAGS);

    ask_with_edns("a.com", DNS_TYPE_A);
    packet_write_opt(&rig.query, DNS_UDP_SAFE, 0, "", 0);
    expect_done(run_format(), DNS_FORMERR, EDE_NONE);

    ask("a.com", DNS_TYPE_A, 0);
    store16(rig.query.wire + HEADER_QUESTIONS, 0);
    rig.query.out.size = DNS_HEADER_SIZE;
    expect_done(run_format(), DNS_FORMERR, EDE_NONE);
    store16(rig.query.wire + HEADER_FLAGS, OPCODE_STATUS);
    expect_done(run_format(), DNS_NOTIMP, EDE_NONE);
    assert_int_equal(rig.reply.message.flags & DNS_OPCODE_MASK, OPCODE_STATUS);
}

/* RFC 7828 section 3.3.1. */
static void a_keepalive_timeout_is_ignored_over_udp_and_an_error_over_tcp(void **state)
{
    (void)state;
    start("");
    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "\0\13\0\2\0\1");
    assert_int_equal(run_format(), STAGE_NEXT);
    use_protocol(PROTOCOL_TCP);
    expect_done(run_format(), DNS_FORMERR, EDE_NONE);
    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "\0\13\0\0");
    assert_int_equal(run_format(), STAGE_NEXT);
}

static void the_policy_sees_the_client_and_the_transport_and_counts_hits(void **state)
{
    (void)state;
    start("'rules': [{'match': {'client': '10.0.0.1'}, 'action': 'drop'},"
          " {'match': {'transport': 'tcp'}, 'action': 'refuse'}]");
    ask("a.com", DNS_TYPE_A, 0);
    assert_int_equal(run_policy(), STAGE_NEXT);
    assert_int_equal(rig.decision.by, DECIDED_BY_DEFAULT);
    use_protocol(PROTOCOL_TCP);
    assert_int_equal(run_policy(), STAGE_NEXT);
    assert_int_equal(rig.decision.action, ACTION_REFUSE);
    assert_int_equal(rule_hits_of(rig.resolver.rule_hits, 0), 0);
    assert_int_equal(rule_hits_of(rig.resolver.rule_hits, 1), 1);
    rig.origin.client = address_of("10.0.0.1");
    assert_int_equal(run_policy(), STAGE_NEXT);
    assert_int_equal(rig.decision.action, ACTION_DROP);
}

static enum stage_result run_policy_with_do(const char *name, uint16_t udp_size)
{
    ask(name, DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, udp_size, EDNS_FLAG_DO, "");
    return run_policy();
}

static void do_is_cleared_for_a_small_buffer_over_udp_alone(void **state)
{
    const uint16_t small[] = {0, DNS_UDP_CLASSIC, DNS_DO_MIN_BUFSIZE - 1};

    (void)state;
    start("'do_bit': 'clear'");
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(run_policy_with_do("a.com", small[i]), STAGE_NEXT);
        assert_false(rig.request.question.dnssec_ok);
    }
    run_policy_with_do("a.com", DNS_DO_MIN_BUFSIZE);
    assert_true(rig.request.question.dnssec_ok);
    use_protocol(PROTOCOL_TCP);
    run_policy_with_do("a.com", DNS_UDP_CLASSIC);
    assert_true(rig.request.question.dnssec_ok);
    assert_int_equal(counted(COUNT_DO_BIT), 3);
}

static void the_do_policy_may_answer_formerr_but_not_break_silence(void **state)
{
    (void)state;
    start("'do_bit': 'formerr', 'rules': [{'match': {'name': 'drop.com'}, 'action': 'drop'},"
          " {'match': {'name': 'old.com'}, 'action': 'forward', 'do_bit': 'pass'}]");
    expect_done(run_policy_with_do("a.com", DNS_UDP_CLASSIC), DNS_FORMERR, EDE_NONE);
    assert_int_equal(run_policy_with_do("drop.com", DNS_UDP_CLASSIC), STAGE_NEXT);
    assert_int_equal(run_policy_with_do("old.com", DNS_UDP_CLASSIC), STAGE_NEXT);
    assert_true(rig.request.question.dnssec_ok);
}

static void each_blocking_action_has_its_reply(void **state)
{
    (void)state;
    start("'rules': [{'name': 'ads', 'match': {'suffix': 'nx.com'}, 'action': 'nxdomain'},"
          " {'match': {'name': 'empty.com'}, 'action': 'nodata'},"
          " {'match': {'name': 'refuse.com'}, 'action': 'refuse'},"
          " {'match': {'name': 'drop.com'}, 'action': 'drop'}]");
    expect_local("a.b.nx.com", DNS_TYPE_A, DNS_NXDOMAIN, EDE_BLOCKED, "");
    assert_string_equal(reply_text(DNS_AUTHORITY), RULE_SOA("nx.com."));
    assert_int_equal(reply_option(EDNS_EXTENDED_ERROR).size, 5);
    assert_memory_equal(reply_option(EDNS_EXTENDED_ERROR).data, "\0\17ads", 5);
    expect_local("empty.com", DNS_TYPE_A, DNS_NOERROR, EDE_BLOCKED, "");
    assert_string_equal(reply_text(DNS_AUTHORITY), RULE_SOA("empty.com."));
    expect_local("refuse.com", DNS_TYPE_A, DNS_REFUSED, EDE_PROHIBITED, "");
    assert_string_equal(reply_text(DNS_AUTHORITY), "");
    ask("drop.com", DNS_TYPE_A, 0);
    assert_int_equal(run_local(), STAGE_DONE);
    assert_int_equal(rig.answer.kind, ANSWER_NONE);
    assert_int_equal(counted(COUNT_BLOCKED), 3);
    assert_int_equal(counted(COUNT_DROPPED), 1);
}

static void local_records_answer_their_own_type_and_class(void **state)
{
    (void)state;
    start("'rules': {'match': {'name': 'a.com'}, 'action': 'answer',"
          " 'records': ['A 192.0.2.1', '300 MX 10 mail.com']}");
    expect_local("A.com", DNS_TYPE_A, DNS_NOERROR, EDE_NONE, "A.com. 60 IN A 192.0.2.1\n");
    assert_int_equal(rig.reply.message.flags, RESPONSE_FLAGS | DNS_FLAG_AA);
    expect_local("a.com", DNS_TYPE_ANY, DNS_NOERROR, EDE_NONE,
                 "a.com. 60 IN A 192.0.2.1\na.com. 300 IN MX 10 mail.com.\n");
    expect_local("a.com", DNS_TYPE_AAAA, DNS_NOERROR, EDE_NONE, "");
    assert_string_equal(reply_text(DNS_AUTHORITY), RULE_SOA("a.com."));

    ask("a.com", DNS_TYPE_A, 0);
    store16(rig.query.wire + rig.query.out.size - 2, CLASS_CHAOS);
    packet_parse(&rig.query);
    expect_done(run_local(), DNS_NOERROR, EDE_NONE);
    assert_int_equal(rig.reply.out.size, rig.query.out.size);
    ask("a.com", DNS_TYPE_SOA, OPCODE_UPDATE);
    expect_done(run_local(), DNS_REFUSED, EDE_NONE);
}

static void special_use_zones_are_answered_and_not_called_blocked(void **state)
{
    (void)state;
    start("");
    expect_local("a.localhost", DNS_TYPE_A, DNS_NOERROR, EDE_NONE,
                 "a.localhost. 10800 IN A 127.0.0.1\n");
    expect_local("localhost", DNS_TYPE_AAAA, DNS_NOERROR, EDE_NONE,
                 "localhost. 10800 IN AAAA ::1\n");
    expect_local("localhost", TYPE_MX, DNS_NOERROR, EDE_NONE, "");
    expect_local("10.in-addr.arpa", DNS_TYPE_NS, DNS_NOERROR, EDE_NONE,
                 "10.in-addr.arpa. 10800 IN NS 10.in-addr.arpa.\n");
    expect_local("1.10.in-addr.arpa", DNS_TYPE_NS, DNS_NXDOMAIN, EDE_NONE, "");
    /* RFC 6303 section 3. */
    assert_string_equal(reply_text(DNS_AUTHORITY), "10.in-addr.arpa. 10800 IN SOA 10.in-addr.arpa. "
                                                   "nobody.invalid. 1 3600 1200 604800 10800\n");
    assert_int_equal(counted(COUNT_SPECIAL_USE), 5);
    assert_int_equal(counted(COUNT_BLOCKED), 0);
}

#define ALIAS(from, to) \
    "{'match': {'name': '" from "'}, 'action': 'answer', 'records': 'CNAME " to "'},"

static void an_alias_target_goes_through_the_rules(void **state)
{
    (void)state;
    start("'rules': [" ALIAS("a.com", "x.ads.com") ALIAS(
        "b.com", "localhost") "{'match': {'suffix': 'ads.com'}, 'action': 'nxdomain'}]");
    expect_local("a.com", DNS_TYPE_A, DNS_NXDOMAIN, EDE_BLOCKED, "a.com. 60 IN CNAME x.ads.com.\n");
    assert_string_equal(reply_text(DNS_AUTHORITY), RULE_SOA("ads.com."));
    expect_local("a.com", DNS_TYPE_CNAME, DNS_NOERROR, EDE_NONE, "a.com. 60 IN CNAME x.ads.com.\n");
    expect_local("b.com", DNS_TYPE_A, DNS_NOERROR, EDE_NONE,
                 "b.com. 60 IN CNAME localhost.\nlocalhost. 10800 IN A 127.0.0.1\n");
}

static void aliases_are_followed_for_eight_links(void **state)
{
    char rules[1024] = "'rules': [" ALIAS("loop.com", "loop.com");

    (void)state;
    for (int i = 9; i > 0; i--)
        snprintf(rules + strlen(rules), sizeof rules - strlen(rules), ALIAS("%d.com", "%d.com"), i,
                 i - 1);
    snprintf(rules + strlen(rules), sizeof rules - strlen(rules),
             "{'action': 'answer', 'records': 'A 192.0.2.1'}]");
    start(rules);
    ask_with_edns("8.com", DNS_TYPE_A);
    expect_done(run_local(), DNS_NOERROR, EDE_NONE);
    assert_int_equal(rig.reply.message.counts[DNS_ANSWER], 9);
    expect_local("9.com", DNS_TYPE_A, DNS_SERVFAIL, EDE_OTHER, "");
    expect_local("loop.com", DNS_TYPE_A, DNS_SERVFAIL, EDE_OTHER, "");
}

static void an_alias_to_an_unknown_name_waits_for_a_lookup(void **state)
{
    (void)state;
    start("'rules': [" ALIAS("alias.com", "a.com") "]");
    ask("alias.com", DNS_TYPE_A, 0);
    assert_int_equal(run_local(), STAGE_PENDING);
    assert_false(request_is_open(&rig.request));
    assert_string_equal(rig.calls, "");
    destroy_resolver();
    assert_string_equal(rig.calls, "resume 0, done 0");
    assert_int_equal(rig.answer.rcode, DNS_SERVFAIL);
}

static void a_route_follows_the_rule_and_has_its_own_scope(void **state)
{
    (void)state;
    start("'rules': [{'match': {'suffix': 'onion'}, 'action': 'forward', 'upstream': 'other'},"
          " {'match': {'name': 'pass.com'}, 'action': 'pass'}]");
    ask("a.onion", DNS_TYPE_A, 0);
    assert_int_equal(run_route(), STAGE_NEXT);
    assert_string_equal(rig.policy->groups[rig.forwarding.route.group].name, "other");
    assert_true(rig.forwarding.is_sensitive);
    uint64_t other_scope = rig.forwarding.plan.scope;

    /* This client asked the proxy itself, so there is nowhere to pass to. */
    ask("pass.com", DNS_TYPE_A, 0);
    assert_int_equal(run_route(), STAGE_NEXT);
    assert_int_equal(rig.forwarding.route.group, GROUP_DEFAULT);
    assert_false(rig.forwarding.route.untouched);
    assert_false(rig.forwarding.is_sensitive);
    assert_int_not_equal(rig.forwarding.plan.scope, other_scope);
    assert_int_equal(counted(COUNT_PASSED), 0);
}

static void a_zone_transfer_over_udp_is_sent_to_tcp(void **state)
{
    (void)state;
    start("");
    ask("a.com", DNS_TYPE_AXFR, 0);
    assert_int_equal(run_route(), STAGE_DONE);
    assert_int_equal(shape()->flags, RESPONSE_FLAGS | DNS_FLAG_TC);
    use_protocol(PROTOCOL_TCP);
    assert_int_equal(run_route(), STAGE_NEXT);
    assert_false(rig.forwarding.plan.is_cached);
}

static void a_hit_is_counted_down_and_only_for_the_same_question(void **state)
{
    (void)state;
    start("");
    respond("a.com", DNS_FLAG_AA, ADDRESS_RECORD);
    cache_response();
    pass_time(30 * SECOND);
    ask("A.cOm", DNS_TYPE_A, 0);
    expect_done(run_cache(), DNS_NOERROR, EDE_NONE);
    assert_string_equal(reply_text(DNS_ANSWER), "A.cOm. 70 IN A 192.0.2.1\n");
    assert_int_equal(rig.reply.message.flags, RESPONSE_FLAGS);

    ask("a.com", DNS_TYPE_AAAA, 0);
    assert_int_equal(run_cache(), STAGE_NEXT);
    ask("a.com", DNS_TYPE_A, DNS_FLAG_CD);
    assert_int_equal(run_cache(), STAGE_NEXT);
    ask("a.com", DNS_TYPE_A, 0);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, EDNS_FLAG_DO, "");
    assert_int_equal(run_cache(), STAGE_NEXT);
    assert_int_equal(counted(COUNT_CACHE_HITS), 1);
}

static void an_expiring_hit_starts_one_refresh_that_its_client_never_hears_of(void **state)
{
    (void)state;
    start("");
    respond("a.com", 0, ADDRESS_RECORD);
    cache_response();
    pass_time(95 * SECOND);
    for (int i = 0; i < 2; i++) {
        expect_done(run_cache(), DNS_NOERROR, EDE_NONE);
        assert_string_equal(reply_text(DNS_ANSWER), "a.com. 5 IN A 192.0.2.1\n");
    }
    assert_int_equal(counted(COUNT_CACHE_PREFETCHES), 1);
    destroy_resolver();
    assert_string_equal(rig.calls, "");
}

static void note_failure(enum failure_kind kind)
{
    struct cache_key key =
        cache_plan_key(&rig.forwarding.plan, rig.resolver.cache, &rig.query.message);

    cache_note_failure(rig.resolver.cache, &key, loop_now(&rig.loop), kind, DNS_SERVFAIL,
                       EDE_BOGUS);
}

static void a_stale_answer_is_given_only_once_its_refresh_has_failed(void **state)
{
    (void)state;
    start("");
    respond("a.com", DNS_FLAG_AD, ADDRESS_RECORD);
    cache_response();
    pass_time(100 * SECOND);
    ask("a.com", DNS_TYPE_A, DNS_FLAG_AD);
    PACKET_ADD_OPT(&rig.query, DNS_UDP_SAFE, 0, "");
    assert_int_equal(run_cache(), STAGE_NEXT);
    assert_true(rig.forwarding.has_stale_answer);
    note_failure(FAILURE_SILENCE);
    expect_done(run_cache(), DNS_NOERROR, EDE_STALE);
    assert_string_equal(reply_text(DNS_ANSWER), "a.com. 30 IN A 192.0.2.1\n");
    assert_int_equal(rig.reply.message.flags, RESPONSE_FLAGS);
    note_failure(FAILURE_FINAL);
    expect_done(run_cache(), DNS_SERVFAIL, EDE_BOGUS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(a_stranger_is_refused_with_no_more_bytes_than_it_sent, tear_down),
        cmocka_unit_test_teardown(beyond_its_burst_a_client_is_dropped_and_truncated_in_turn,
                                  tear_down),
        cmocka_unit_test_teardown(the_rate_limit_spares_the_exempt_and_what_cannot_be_spoofed,
                                  tear_down),
        cmocka_unit_test_teardown(a_query_cut_anywhere_gets_formerr, tear_down),
        cmocka_unit_test_teardown(a_query_needs_a_question_and_at_most_one_opt_of_version_zero,
                                  tear_down),
        cmocka_unit_test_teardown(a_keepalive_timeout_is_ignored_over_udp_and_an_error_over_tcp,
                                  tear_down),
        cmocka_unit_test_teardown(the_policy_sees_the_client_and_the_transport_and_counts_hits,
                                  tear_down),
        cmocka_unit_test_teardown(do_is_cleared_for_a_small_buffer_over_udp_alone, tear_down),
        cmocka_unit_test_teardown(the_do_policy_may_answer_formerr_but_not_break_silence,
                                  tear_down),
        cmocka_unit_test_teardown(each_blocking_action_has_its_reply, tear_down),
        cmocka_unit_test_teardown(local_records_answer_their_own_type_and_class, tear_down),
        cmocka_unit_test_teardown(special_use_zones_are_answered_and_not_called_blocked, tear_down),
        cmocka_unit_test_teardown(an_alias_target_goes_through_the_rules, tear_down),
        cmocka_unit_test_teardown(aliases_are_followed_for_eight_links, tear_down),
        cmocka_unit_test_teardown(an_alias_to_an_unknown_name_waits_for_a_lookup, tear_down),
        cmocka_unit_test_teardown(a_route_follows_the_rule_and_has_its_own_scope, tear_down),
        cmocka_unit_test_teardown(a_zone_transfer_over_udp_is_sent_to_tcp, tear_down),
        cmocka_unit_test_teardown(a_hit_is_counted_down_and_only_for_the_same_question, tear_down),
        cmocka_unit_test_teardown(an_expiring_hit_starts_one_refresh_that_its_client_never_hears_of,
                                  tear_down),
        cmocka_unit_test_teardown(a_stale_answer_is_given_only_once_its_refresh_has_failed,
                                  tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
