#include "fixture.h"

static void an_unmatched_query_goes_to_the_default_group(void **state)
{
    struct policy *policy = load("{'rules': {'match': {'name': 'a.com'}, 'action': 'drop'}}");
    struct decision decision = decide(policy, "b.com");

    (void)state;
    assert_int_equal(decision.action, ACTION_FORWARD);
    assert_int_equal(decision.by, DECIDED_BY_DEFAULT);
    assert_int_equal(decision.group, GROUP_DEFAULT);
    assert_int_equal(decision.zone_offset, 0);
    assert_null(decision.rule);
    assert_false(decision.sensitive);
    policy_free(policy);
}

static void names_are_exact_and_suffixes_whole_labels(void **state)
{
    struct policy *policy =
        load("{'rules': [{'match': {'name': 'One.COM.', 'suffix': ['All.com.']},"
             " 'action': 'nodata'}]}");

    (void)state;
    assert_int_equal(decide(policy, "one.com").action, ACTION_NODATA);
    assert_int_equal(decide(policy, "all.com").action, ACTION_NODATA);
    assert_int_equal(decide(policy, "a.bb.all.com").by, DECIDED_BY_RULE);
    assert_int_equal(decide(policy, "a.bb.all.com").zone_offset, 5);
    assert_null(decide(policy, "a.one.com").rule);
    assert_null(decide(policy, "ball.com").rule);
    assert_null(decide(policy, "a\\003all.com").rule);
    assert_null(decide(policy, "all.com.net").rule);
    assert_null(decide(policy, "com").rule);
    assert_null(decide(policy, ".").rule);
    policy_free(policy);
}

static void the_first_match_wins_however_specific_the_others(void **state)
{
    struct policy *policy =
        load("{'rules': [{'match': {'name': 'ok.ads.com'}, 'action': 'forward'},"
             " {'match': {'type': 'any'}, 'action': 'refuse'},"
             " {'name': 'ads', 'match': {'suffix': 'ads.com'}, 'action': 'nxdomain'},"
             " {'match': {'suffix': ['x.ads.com', 'ads.com']}, 'action': 'drop'},"
             " {'action': 'nodata'}]}");

    (void)state;
    assert_int_equal(policy->rule_count, 5);
    assert_string_equal(decide_for(policy, "ok.ads.com", DNS_TYPE_ANY, "::1", false).rule,
                        "rule-1");
    assert_string_equal(decide_for(policy, "ads.com", DNS_TYPE_ANY, "::1", false).rule, "rule-2");
    assert_string_equal(decide(policy, "x.ads.com").rule, "ads");
    assert_string_equal(decide(policy, "other.com").rule, "rule-5");
    policy_free(policy);
}

static void every_key_of_a_match_must_hold(void **state)
{
    struct policy *policy =
        load("{'rules': [{'match': {'suffix': 'a.com', 'client': ['10.0.0.0/8', 'fd00::/8'],"
             "  'type': ['AAAA', 65]}, 'action': 'refuse'},"
             " {'match': {'suffix': 'a.com'}, 'action': 'drop'}]}");

    (void)state;
    assert_int_equal(decide_for(policy, "a.com", 28, "10.0.0.1", false).action, ACTION_REFUSE);
    assert_int_equal(decide_for(policy, "a.com", 65, "fd00::1", false).action, ACTION_REFUSE);
    assert_int_equal(decide_for(policy, "a.com", 1, "10.0.0.1", false).action, ACTION_DROP);
    assert_int_equal(decide_for(policy, "a.com", 28, "11.0.0.1", false).action, ACTION_DROP);
    assert_null(decide_for(policy, "b.com", 28, "10.0.0.1", false).rule);
    policy_free(policy);
}

static void the_root_suffix_matches_the_longest_name(void **state)
{
    char name[DNS_NAME_MAX] = {0};
    struct policy *policy = load("{'rules': {'match': {'suffix': '.'}, 'action': 'drop'}}");

    (void)state;
    for (size_t i = 0; i < 253; i++)
        name[i] = i % 2 == 0 ? 'a' : '.';
    assert_int_equal(decide(policy, name).action, ACTION_DROP);
    assert_int_equal(decide(policy, name).zone_offset, 254);
    assert_int_equal(decide(policy, ".").action, ACTION_DROP);
    policy_free(policy);
}

static void finds_each_of_many_names(void **state)
{
    enum { COUNT = 10000 };
    char *json = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&json, &size);

    (void)state;
    assert_non_null(out);
    fputs("{'rules': {'action': 'drop', 'match': {'suffix': ['org'", out);
    for (unsigned i = 0; i < COUNT; i += 2)
        fprintf(out, ",'a.n%u.com'", i);
    fputs("]}}}", out);
    fclose(out);
    struct policy *policy = load(json);
    for (unsigned i = 0; i < COUNT; i++) {
        char name[32];
        snprintf(name, sizeof name, "www.a.n%u.com", i);
        assert_int_equal(decide(policy, name).action, i % 2 == 0 ? ACTION_DROP : ACTION_FORWARD);
    }
    policy_free(policy);
    free(json);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_unmatched_query_goes_to_the_default_group),
        cmocka_unit_test(names_are_exact_and_suffixes_whole_labels),
        cmocka_unit_test(the_first_match_wins_however_specific_the_others),
        cmocka_unit_test(every_key_of_a_match_must_hold),
        cmocka_unit_test(the_root_suffix_matches_the_longest_name),
        cmocka_unit_test(finds_each_of_many_names),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
