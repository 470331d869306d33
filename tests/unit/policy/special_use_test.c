#include "fixture.h"

#define ZEROS_31 ".0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0.0"

static void assert_zone(const struct policy *policy, const char *zone, enum action action,
                        bool sensitive)
{
    char below[NAME_TEXT_SIZE];

    snprintf(below, sizeof below, "a.bb.%s", zone);
    for (uint8_t offset = 0; offset <= 5; offset += 5) {
        struct decision decision = decide(policy, offset == 0 ? zone : below);
        assert_int_equal(decision.action, action);
        assert_int_equal(decision.by, DECIDED_BY_SPECIAL_USE);
        assert_string_equal(decision.rule, "special-use");
        assert_int_equal(decision.zone_offset, offset);
        assert_int_equal(decision.sensitive, sensitive);
    }
}

static void reserved_names_are_answered_locally(void **state)
{
    static const char *const peer_to_peer[] = {"bit", "exit", "gnu", "zkey", "i2p", "onion"};
    struct policy *policy = load("{}");

    (void)state;
    for (size_t i = 0; i < sizeof peer_to_peer / sizeof *peer_to_peer; i++)
        assert_zone(policy, peer_to_peer[i], ACTION_NXDOMAIN, true);
    assert_zone(policy, "invalid", ACTION_NXDOMAIN, false);
    assert_zone(policy, "test", ACTION_NXDOMAIN, false);
    assert_zone(policy, "local", ACTION_NXDOMAIN, false);
    assert_zone(policy, "localhost", ACTION_LOOPBACK, false);
    assert_zone(policy, "resolver.arpa", ACTION_NODATA, false);
    assert_zone(policy, "home.arpa", ACTION_EMPTY_ZONE, false);
    assert_zone(policy, "service.arpa", ACTION_EMPTY_ZONE, false);
    policy_free(policy);
}

static void private_reverse_zones_are_empty(void **state)
{
    static const char *const v4[] = {"10",         "168.192",   "0",
                                     "127",        "254.169",   "2.0.192",
                                     "100.51.198", "113.0.203", "255.255.255.255"};
    static const char *const v6[] = {("0" ZEROS_31), ("1" ZEROS_31), "d.f",   "8.e.f",
                                     "9.e.f",        "a.e.f",        "b.e.f", "8.b.d.0.1.0.0.2"};
    char zone[DNS_NAME_MAX];
    struct policy *policy = load("{}");

    (void)state;
    for (size_t i = 0; i < sizeof v4 / sizeof *v4; i++) {
        snprintf(zone, sizeof zone, "%s.in-addr.arpa", v4[i]);
        assert_zone(policy, zone, ACTION_EMPTY_ZONE, false);
    }
    for (size_t i = 0; i < sizeof v6 / sizeof *v6; i++) {
        snprintf(zone, sizeof zone, "%s.ip6.arpa", v6[i]);
        assert_zone(policy, zone, ACTION_EMPTY_ZONE, false);
    }
    for (unsigned i = 0; i <= UINT8_MAX; i++) {
        snprintf(zone, sizeof zone, "%u.172.in-addr.arpa", i);
        assert_int_equal(decide(policy, zone).action == ACTION_EMPTY_ZONE, i >= 16 && i <= 31);
        snprintf(zone, sizeof zone, "%u.100.in-addr.arpa", i);
        assert_int_equal(decide(policy, zone).action == ACTION_EMPTY_ZONE, i >= 64 && i <= 127);
    }
    policy_free(policy);
}

static void other_names_are_ordinary(void **state)
{
    static const char *const names[] = {
        "a.alt", "a.internal",   "example",   "example.com", "ipv4only.arpa",
        "arpa",  "in-addr.arpa", "onion.com", "rabbit",      "a\\003bit",
        "."};
    struct policy *policy = load("{}");

    (void)state;
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        assert_int_equal(decide(policy, names[i]).by, DECIDED_BY_DEFAULT);
    policy_free(policy);
}

static void only_the_apex_ds_with_do_is_forwarded(void **state)
{
    static const struct {
        const char *name;
        uint16_t type;
        bool dnssec_ok;
        enum action action;
    } cases[] = {
        {"home.arpa", DNS_TYPE_DS, true, ACTION_FORWARD},
        {"service.arpa", DNS_TYPE_DS, true, ACTION_FORWARD},
        {"home.arpa", DNS_TYPE_DS, false, ACTION_EMPTY_ZONE},
        {"home.arpa", DNS_TYPE_SOA, true, ACTION_EMPTY_ZONE},
        {"a.home.arpa", DNS_TYPE_DS, true, ACTION_EMPTY_ZONE},
        {"onion", DNS_TYPE_DS, true, ACTION_NXDOMAIN},
    };
    struct policy *policy = load("{}");

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct decision decision =
            decide_for(policy, cases[i].name, cases[i].type, "::1", cases[i].dnssec_ok);
        assert_int_equal(decision.action, cases[i].action);
    }
    policy_free(policy);
}

static void zones_win_over_rules_that_do_not_name_them(void **state)
{
    struct policy *policy =
        load("{'rules': [{'match': {'client': '127.0.0.1'}, 'action': 'forward'},"
             " {'match': {'suffix': ['.', 'arpa', 'corp.local']}, 'action': 'forward'}]}");

    (void)state;
    assert_zone(policy, "onion", ACTION_NXDOMAIN, true);
    assert_int_equal(decide(policy, "other.local").action, ACTION_NXDOMAIN);
    assert_int_equal(decide(policy, "local").action, ACTION_NODATA);
    assert_zone(policy, "home.arpa", ACTION_EMPTY_ZONE, false);
    assert_string_equal(decide(policy, "a.corp.local").rule, "rule-2");
    policy_free(policy);
}

static void rules_take_the_part_that_they_name(void **state)
{
    struct policy *policy = load(
        "{'upstreams': {'office': '192.0.2.1', 'tor': 'udp://127.0.0.1:9053'}, 'rules': ["
        " {'match': {'suffix': ['corp.local', '1.168.192.in-addr.arpa']},"
        "  'action': 'forward', 'upstream': 'office'},"
        " {'match': {'suffix': 'onion', 'type': 'A'}, 'action': 'forward', 'upstream': 'tor'}]}");
    struct decision onion = decide(policy, "abc.onion");

    (void)state;
    assert_string_equal(policy->groups[decide(policy, "a.corp.local").group].name, "office");
    assert_int_equal(decide(policy, "a.corp.local").zone_offset, 7);
    assert_int_equal(decide(policy, "printer.local").action, ACTION_NXDOMAIN);
    assert_int_equal(decide(policy, "9.1.168.192.in-addr.arpa").action, ACTION_FORWARD);
    assert_int_equal(decide(policy, "9.2.168.192.in-addr.arpa").action, ACTION_EMPTY_ZONE);
    assert_string_equal(policy->groups[onion.group].name, "tor");
    assert_true(onion.sensitive);
    assert_int_equal(decide_for(policy, "abc.onion", 28, "::1", false).action, ACTION_NXDOMAIN);
    policy_free(policy);
}

static void a_disabled_zone_is_ordinary_but_still_sensitive(void **state)
{
    struct policy *policy = load("{'special_use': {'disable': ['TEST.', 'bit']},"
                                 " 'rules': {'match': {'type': 'AAAA'}, 'action': 'drop'}}");

    (void)state;
    assert_int_equal(decide(policy, "a.test").by, DECIDED_BY_DEFAULT);
    assert_int_equal(decide_for(policy, "a.test", 28, "::1", false).action, ACTION_DROP);
    assert_int_equal(decide(policy, "a.bit").action, ACTION_FORWARD);
    assert_true(decide(policy, "a.bit").sensitive);
    assert_zone(policy, "invalid", ACTION_NXDOMAIN, false);
    policy_free(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reserved_names_are_answered_locally),
        cmocka_unit_test(private_reverse_zones_are_empty),
        cmocka_unit_test(other_names_are_ordinary),
        cmocka_unit_test(only_the_apex_ds_with_do_is_forwarded),
        cmocka_unit_test(zones_win_over_rules_that_do_not_name_them),
        cmocka_unit_test(rules_take_the_part_that_they_name),
        cmocka_unit_test(a_disabled_zone_is_ordinary_but_still_sensitive),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
