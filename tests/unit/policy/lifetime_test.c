#include "fixture.h"

#include <limits.h>

/* A list's number takes more room in the index from 16 on. */
enum { LISTS = 20, RESOLV_CONF = LISTS };

static char folder[PATH_MAX / 2];
static char resolv_conf[PATH_MAX];
static FILE *errors;
static char error_text[2 * PATH_MAX];

static const char *path_of(unsigned number)
{
    static char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/%u", folder, number);
    return path;
}

static void write_file(unsigned number, const char *text)
{
    FILE *file = fopen(path_of(number), "we");

    assert_non_null(file);
    fputs(text, file);
    assert_int_equal(fclose(file), 0);
}

static void remove_files(void)
{
    for (unsigned i = 0; i <= RESOLV_CONF; i++)
        unlink(path_of(i));
}

static int set_up(void **state)
{
    const char *base = getenv("TMPDIR");

    (void)state;
    snprintf(folder, sizeof folder, "%s/dnsweir-XXXXXX", base != NULL ? base : "/tmp");
    assert_non_null(mkdtemp(folder));
    snprintf(resolv_conf, sizeof resolv_conf, "%s", path_of(RESOLV_CONF));
    write_file(RESOLV_CONF, "nameserver 192.0.2.1\n");
    memset(error_text, 0, sizeof error_text);
    errors = fmemopen(error_text, sizeof error_text - 1, "w");
    return setvbuf(errors, NULL, _IONBF, 0);
}

static int tear_down(void **state)
{
    (void)state;
    fclose(errors);
    remove_files();
    return rmdir(folder);
}

/* Rule N blocks by list N: nN.com but for ok.nN.com, and everywhere.com. */
static struct policy *load_lists(void)
{
    char *json = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&json, &size);
    char text[128];

    fputs("{'upstreams': {'office': '192.0.2.9'}, 'rules': [", out);
    for (unsigned i = 0; i < LISTS; i++) {
        snprintf(text, sizeof text, "||n%u.com^\n@@||ok.n%u.com^\n||everywhere.com^\n", i, i);
        write_file(i, text);
        fprintf(out, "{'match': {'list': '%s'}, 'action': 'nxdomain'},", path_of(i));
    }
    fputs("]}", out);
    fclose(out);

    struct memory_file file = memory_file(json);
    struct policy *policy =
        policy_load(&(struct policy_source){.path = file.path, .resolv_conf = resolv_conf}, stderr);
    close(file.fd);
    free(json);
    assert_non_null(policy);
    return policy;
}

/* LISTS if none matches. */
static size_t rule_for(const struct policy *policy, const char *name)
{
    return decide(policy, name).rule_index;
}

static void expect_first_contents(const struct policy *policy, unsigned but_for)
{
    char name[32];

    for (unsigned i = 0; i < LISTS; i++) {
        snprintf(name, sizeof name, "www.n%u.com", i);
        assert_int_equal(rule_for(policy, name), i == but_for ? LISTS : i);
        if (i == but_for)
            continue;
        assert_ptr_equal(decide(policy, name).list, &policy->lists->reports[i]);
        assert_string_equal(policy->lists->reports[i].path, path_of(i));
        assert_int_equal(policy->lists->reports[i].names, 2);
        assert_int_equal(policy->lists->reports[i].exceptions, 1);
        snprintf(name, sizeof name, "ok.n%u.com", i);
        assert_int_equal(rule_for(policy, name), LISTS);
    }
    assert_int_equal(rule_for(policy, "everywhere.com"), but_for == 0);
}

static struct policy *reread_list(const struct policy *running, uint16_t index, const char *text)
{
    write_file(index, text);
    struct policy *next = policy_reread_list(running, index, errors);
    assert_string_equal(error_text, "");
    assert_non_null(next);
    return next;
}

static const char *first_server(const struct policy *policy)
{
    return policy->groups[GROUP_DEFAULT].servers[0].url;
}

static void one_list_changes_and_no_other_file_is_read(void **state)
{
    struct policy *running = load_lists();

    (void)state;
    for (unsigned i = 0; i < LISTS; i++) {
        remove_files();
        struct policy *next =
            reread_list(running, (uint16_t)i, "||a.b.c.new.org^\n@@||ok.a.b.c.new.org^\n");
        assert_int_equal(rule_for(next, "a.b.c.new.org"), i);
        assert_int_equal(rule_for(next, "ok.a.b.c.new.org"), LISTS);
        expect_first_contents(next, i);
        assert_int_equal(rule_for(running, "a.b.c.new.org"), LISTS);
        policy_free(next);
    }
    expect_first_contents(running, LISTS);
    policy_free(running);
}

static void a_report_and_exceptions_start_afresh_with_each_reading(void **state)
{
    struct policy *first = load_lists();
    struct policy *second = reread_list(first, 17, "||n17.com^\n%%% no name %%%\n");
    struct policy *third = reread_list(second, 17, "");

    (void)state;
    assert_int_equal(rule_for(second, "ok.n17.com"), 17);
    assert_int_equal(second->lists->reports[17].names, 1);
    assert_int_equal(second->lists->reports[17].exceptions, 0);
    assert_int_equal(second->lists->reports[17].skipped, 1);
    assert_int_equal(second->lists->reports[17].skipped_lines[0], 2);
    assert_int_equal(third->lists->reports[17].names, 0);
    assert_int_equal(third->lists->reports[17].skipped, 0);
    expect_first_contents(third, 17);
    policy_free(first);
    policy_free(second);
    policy_free(third);
}

static void a_long_list_survives_the_rereading_of_others(void **state)
{
    enum { COUNT = 5000 };
    static char text[COUNT * sizeof "host-9999.long_name.example.net\n"];
    struct policy *running = load_lists();
    char name[64];

    (void)state;
    for (size_t i = 0, used = 0; i < COUNT; i++)
        used += (size_t)snprintf(text + used, sizeof text - used,
                                 "host-%zu.long_name.example.net\n", i);
    for (unsigned i = LISTS; i-- > 0;) {
        struct policy *next = reread_list(running, (uint16_t)i, i == LISTS - 1 ? text : "");
        policy_free(running);
        running = next;
    }
    for (unsigned i = 0; i < COUNT + 100; i++) {
        snprintf(name, sizeof name, "host-%u.long_name.example.net", i);
        assert_int_equal(rule_for(running, name), i < COUNT ? LISTS - 1 : LISTS);
    }
    assert_int_equal(rule_for(running, "everywhere.com"), LISTS);
    policy_free(running);
}

static void a_missing_list_gives_no_policy_and_says_why(void **state)
{
    struct policy *running = load_lists();

    (void)state;
    unlink(path_of(3));
    assert_null(policy_reread_list(running, 3, errors));
    assert_non_null(strstr(error_text, ": No such file or directory\n"));
    assert_non_null(strstr(error_text, path_of(3)));
    expect_first_contents(running, LISTS);
    policy_free(running);
}

static void new_nameservers_replace_the_default_group_alone(void **state)
{
    struct policy *running = load_lists();

    (void)state;
    remove_files();
    write_file(RESOLV_CONF, "nameserver 192.0.2.2\nnameserver 192.0.2.1\n");
    struct policy *next = policy_reread_resolv_conf(running, errors);
    assert_non_null(next);
    assert_int_equal(next->groups[GROUP_DEFAULT].server_count, 2);
    assert_string_equal(first_server(next), "tcp://192.0.2.2:53");
    assert_string_equal(first_server(running), "tcp://192.0.2.1:53");
    assert_int_not_equal(next->groups[0].identity, running->groups[0].identity);
    assert_int_equal(next->groups[1].identity, running->groups[1].identity);
    assert_ptr_equal(next->startup, running->startup);
    policy_free(running);
    assert_string_equal(next->groups[1].name, "office");
    expect_first_contents(next, LISTS);

    write_file(RESOLV_CONF, "nameserver 192.0.2.1\nnameserver 192.0.2.2\n");
    struct policy *reordered = policy_reread_resolv_conf(next, errors);
    assert_non_null(reordered);
    assert_string_equal(first_server(reordered), "tcp://192.0.2.1:53");
    assert_string_equal(error_text, "");
    policy_free(reordered);
    policy_free(next);
}

static void the_same_nameservers_or_none_give_no_policy(void **state)
{
    struct policy *running = load_lists();

    (void)state;
    write_file(RESOLV_CONF, "# new\nsearch lan\nnameserver 192.0.2.1\nnameserver 192.0.2.1\n");
    assert_null(policy_reread_resolv_conf(running, errors));
    assert_string_equal(error_text, "");
    write_file(RESOLV_CONF, "search lan\n");
    assert_null(policy_reread_resolv_conf(running, errors));
    assert_non_null(strstr(error_text, "no usable nameserver line"));
    unlink(resolv_conf);
    assert_null(policy_reread_resolv_conf(running, errors));
    assert_non_null(strstr(error_text, "No such file or directory"));
    assert_string_equal(first_server(running), "tcp://192.0.2.1:53");
    policy_free(running);
}

static void each_restart_only_key_is_kept_and_named(void **state)
{
    static const char *const changes[][2] = {
        {"listen", "{'listen': ['127.0.0.1:5300', 'udp://[::1]:5300']}"},
        {"intercept", "{'intercept': {'interfaces': 'lan0'}}"},
        {"workers", "{'workers': 7}"},
        {"tcp.max_connections", "{'tcp': {'max_connections': 77}}"},
        {"tcp.max_connections_per_client", "{'tcp': {'max_connections_per_client': 7}}"},
        {"log.format", "{'log': {'format': 'json'}}"},
        {"sandbox", "{'sandbox': false}"},
        {"control", "{'control': '/run/control'}"},
        {"metrics", "{'metrics': '127.0.0.1:9153'}"},
    };
    struct policy *running = load("{}");

    (void)state;
    for (size_t i = 0; i < sizeof changes / sizeof *changes; i++) {
        struct policy *next = load(changes[i][1]);
        struct policy *same = load(changes[i][1]);
        assert_int_equal(policy_keep_startup(same, next).count, 0);
        struct setting_list differing = policy_keep_startup(next, running);
        assert_int_equal(differing.count, 1);
        assert_string_equal(differing.keys[0], changes[i][0]);
        assert_ptr_equal(next->startup, running->startup);
        policy_free(next);
        policy_free(same);
    }
    policy_free(running);
}

static void the_other_settings_are_the_new_ones(void **state)
{
    struct policy *running = load("{'workers': 2, 'timeout': 1}");
    struct policy *next = load("{'workers': 3, 'sandbox': false, 'timeout': 2}");

    (void)state;
    assert_int_equal(policy_keep_startup(next, running).count, 2);
    policy_free(running);
    assert_int_equal(next->startup->workers, 2);
    assert_int_equal(next->timeout_ms, 2000);
    policy_free(next);
}

static void policies_that_share_parts_are_freed_in_any_order(void **state)
{
    enum { COUNT = 4, ORDERS = 4 * 3 * 2 };

    (void)state;
    for (size_t order = 0; order < ORDERS; order++) {
        struct policy *policies[COUNT];
        write_file(RESOLV_CONF, "nameserver 192.0.2.1\n");
        policies[0] = load_lists();
        policies[1] = reread_list(policies[0], 0, "");
        write_file(RESOLV_CONF, "nameserver 192.0.2.2\n");
        policies[2] = policy_reread_resolv_conf(policies[1], errors);
        policies[3] = load_lists();
        policy_keep_startup(policies[3], policies[2]);

        for (size_t left = COUNT, choice = order; left > 0; choice /= left--) {
            for (size_t i = 0; i < left; i++) {
                assert_string_equal(decide(policies[i], "n19.com").rule, "rule-20");
                assert_string_equal(policies[i]->groups[1].name, "office");
                assert_int_equal(address_port(&policies[i]->startup->listen[0].address), 5300);
            }
            policy_free(policies[choice % left]);
            policies[choice % left] = policies[left - 1];
        }
    }
    policy_free(NULL);
}

static bool caches_nxdomain(const struct policy *policy, const char *text)
{
    struct name name;

    assert_null(name_from_text(&name, text));
    return policy_caches_nxdomain(policy, &name);
}

static void nxdomain_is_never_cached_under_bit(void **state)
{
    const char *const texts[] = {"{}", "{'special_use': {'disable': 'bit'}}"};

    (void)state;
    for (size_t i = 0; i < 2; i++) {
        struct policy *policy = load(texts[i]);
        assert_false(caches_nxdomain(policy, "bit"));
        assert_false(caches_nxdomain(policy, "www.a.BIT"));
        assert_true(caches_nxdomain(policy, "rabbit"));
        assert_true(caches_nxdomain(policy, "bit.com"));
        assert_true(caches_nxdomain(policy, "a.onion"));
        assert_true(caches_nxdomain(policy, "."));
        policy_free(policy);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(one_list_changes_and_no_other_file_is_read, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_report_and_exceptions_start_afresh_with_each_reading,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_long_list_survives_the_rereading_of_others, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_missing_list_gives_no_policy_and_says_why, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(new_nameservers_replace_the_default_group_alone, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_same_nameservers_or_none_give_no_policy, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(each_restart_only_key_is_kept_and_named, set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_other_settings_are_the_new_ones, set_up, tear_down),
        cmocka_unit_test_setup_teardown(policies_that_share_parts_are_freed_in_any_order, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(nxdomain_is_never_cached_under_bit, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
