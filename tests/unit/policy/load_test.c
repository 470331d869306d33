#include "fixture.h"

static bool allows(const struct policy *policy, const char *text)
{
    union address client;
    assert_null(address_from_text(&client, text, DNS_PORT));
    return prefixes_contain(policy->allow, policy->allow_count, &client);
}

static void assert_rejected(const char *json, const char *resolv_conf, const char *message)
{
    char errors[1024] = {0};
    FILE *stream = fmemopen(errors, sizeof errors - 1, "w");

    assert_non_null(stream);
    assert_null(load_with((struct policy_source){0}, json, resolv_conf, stream));
    fclose(stream);
    if (strstr(errors, message) == NULL)
        fail_msg("no \"%s\" in: %s", message, errors);
}

static void an_empty_object_gives_the_defaults(void **state)
{
    char text[ADDRESS_TEXT_SIZE];
    struct policy *policy = load("{}");

    (void)state;
    assert_int_equal(policy->startup->listen_count, 4);
    assert_string_equal(address_to_text(&policy->startup->listen[0].address, text),
                        "127.0.0.1:5300");
    assert_string_equal(address_to_text(&policy->startup->listen[2].address, text), "[::1]:5300");
    assert_int_equal(policy->startup->listen[0].protocol->id, PROTOCOL_UDP);
    assert_int_equal(policy->startup->listen[1].protocol->id, PROTOCOL_TCP);
    assert_true(
        address_equal(&policy->startup->listen[0].address, &policy->startup->listen[1].address));
    assert_int_equal(policy->timeout_ms, 4000);
    assert_int_equal(policy->startup->workers, 1);
    assert_memory_equal(&policy->tcp, &(struct tcp_config){.idle_timeout_ms = 30000},
                        sizeof policy->tcp);
    assert_int_equal(policy->startup->max_connections, 0);
    assert_int_equal(policy->startup->max_connections_per_client, 0);
    assert_int_equal(policy->do_bit.min_bufsize, 1220);
    assert_int_equal(policy->do_bit.action, DO_BIT_CLEAR);
    assert_int_equal(policy->edns.max_udp_size, 1232);
    assert_false(policy->edns.passed.client_subnet);
    assert_int_equal(policy->startup->log_format, LOG_FORMAT_TEXT);
    assert_int_equal(policy->log.level, LEVEL_INFO);
    assert_int_equal(policy->log.queries, LOG_QUERIES_POLICY);
    assert_int_equal(policy->log.stats_interval_ms, 300000);
    assert_int_equal(policy->rule_count, 0);
    policy_free(policy);
}

static void every_setting_reaches_its_field(void **state)
{
    const struct tcp_config tcp = {6553500, 4, 1001};
    struct policy *policy = load(
        "{'timeout': 0.29, 'workers': 'auto', 'listen': ['udp://0.0.0.0:1', {'url': "
        "'TCP://[::]:2'}],"
        " 'tcp': {'idle_timeout': 6553.5, 'max_connections': 2, 'max_connections_per_client': 3,"
        "         'max_queries': 4.0, 'max_duration': 1.001},"
        " 'do_bit': {'min_bufsize': 1400, 'action': 'formerr'},"
        " 'edns': {'max_udp_size': 4096, 'client_subnet': 'pass'},"
        " 'log': {'format': 'JSON', 'level': 'debug', 'queries': 'all', 'stats_interval': 0}}");

    (void)state;
    assert_int_equal(policy->startup->listen_count, 2);
    assert_int_equal(policy->startup->listen[0].protocol->id, PROTOCOL_UDP);
    assert_int_equal(policy->startup->listen[1].protocol->id, PROTOCOL_TCP);
    assert_int_equal(policy->timeout_ms, 290);
    assert_int_equal(policy->startup->workers, 0);
    assert_memory_equal(&policy->tcp, &tcp, sizeof tcp);
    assert_int_equal(policy->startup->max_connections, 2);
    assert_int_equal(policy->startup->max_connections_per_client, 3);
    assert_int_equal(policy->do_bit.min_bufsize, 1400);
    assert_int_equal(policy->do_bit.action, DO_BIT_FORMERR);
    assert_int_equal(policy->edns.max_udp_size, 4096);
    assert_true(policy->edns.passed.client_subnet);
    assert_int_equal(policy->startup->log_format, LOG_FORMAT_JSON);
    assert_int_equal(policy->log.level, LEVEL_DEBUG);
    assert_int_equal(policy->log.queries, LOG_QUERIES_ALL);
    assert_int_equal(policy->log.stats_interval_ms, 0);
    policy_free(policy);
}

static void a_wildcard_listener_is_no_open_resolver(void **state)
{
    static const char *const served[] = {"127.0.0.2",   "::1",         "10.1.1.1", "172.31.0.1",
                                         "192.168.1.1", "169.254.1.1", "fe80::1",  "fd00::1"};
    static const char *const refused[] = {"192.0.2.1", "172.32.0.1", "100.64.0.1", "2001:db8::1"};
    struct policy *policy = load("{'listen': ['0.0.0.0:53', '[::]:53']}");

    (void)state;
    for (size_t i = 0; i < sizeof served / sizeof *served; i++)
        assert_true(allows(policy, served[i]));
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++)
        assert_false(allows(policy, refused[i]));
    policy_free(policy);
}

static void allow_replaces_the_default(void **state)
{
    struct policy *policy = load("{'allow': '192.0.2.0/24'}");

    (void)state;
    assert_true(allows(policy, "192.0.2.1"));
    assert_false(allows(policy, "127.0.0.1"));
    policy_free(policy);
}

static void the_default_group_comes_first_and_options_apply(void **state)
{
    struct policy *policy =
        load("{'upstreams': {'tor': 'udp://[::1]:9053', 'default': ['192.0.2.1',"
             " {'url': 'tcp://192.0.2.2:54', 'udp_fallback': true, 'max_in_flight': 5,"
             "  'max_connections': 6, 'idle_timeout': 7}]}}");
    const struct server_config *servers = policy->groups[GROUP_DEFAULT].servers;

    (void)state;
    assert_int_equal(policy->group_count, 2);
    assert_string_equal(policy->groups[1].name, "tor");
    assert_string_equal(policy->groups[1].servers[0].url, "udp://[::1]:9053");
    assert_int_equal(policy->groups[1].servers[0].protocol->id, PROTOCOL_UDP);
    assert_int_equal(policy->groups[GROUP_DEFAULT].server_count, 2);
    assert_string_equal(servers[0].url, "tcp://192.0.2.1:53");
    assert_false(servers[0].udp_fallback);
    assert_int_equal(servers[0].max_in_flight, 1024);
    assert_int_equal(servers[0].max_connections, 8);
    assert_int_equal(servers[0].idle_timeout_ms, 0);
    assert_true(servers[1].udp_fallback);
    assert_int_equal(servers[1].max_in_flight, 5);
    assert_int_equal(servers[1].max_connections, 6);
    assert_int_equal(servers[1].idle_timeout_ms, 7000);
    policy_free(policy);
}

static void resolv_conf_gives_all_usable_servers_but_the_proxy(void **state)
{
    struct policy *policy =
        load_with((struct policy_source){0}, "{'listen': '0.0.0.0:53'}",
                  "# nameserver 192.0.2.9\nsearch example.com\nnameserver 127.0.0.53\n\n"
                  "nameserver\t192.0.2.1 # first\r\nnameserver nonsense\nnameserver\n"
                  "nameserver 192.0.2.1\nnameserver fe80::1%lo",
                  stderr);

    (void)state;
    assert_non_null(policy);
    const struct group_config *group = &policy->groups[GROUP_DEFAULT];
    assert_int_equal(group->server_count, 2);
    assert_string_equal(group->servers[0].url, "tcp://192.0.2.1:53");
    assert_string_equal(group->servers[1].url, "tcp://[fe80::1%lo]:53");
    assert_true(group->servers[0].udp_fallback);
    policy_free(policy);
}

static void a_useless_resolv_conf_names_the_remedy(void **state)
{
    (void)state;
    assert_rejected("{}", "", "no usable nameserver line; name a resolver with --upstream");
    assert_rejected("{'listen': '127.0.0.1:53'}", "nameserver 127.0.0.1\n",
                    "own listener; name a resolver with --upstream");
}

static void resolv_conf_is_not_needed_with_a_default_group(void **state)
{
    struct policy *policy =
        load_with((struct policy_source){0}, "{'upstreams': {'default': '192.0.2.1'}}", "", stderr);

    (void)state;
    assert_non_null(policy);
    policy_free(policy);
}

static void an_upstream_may_not_be_a_listener(void **state)
{
    (void)state;
    assert_rejected("{'upstreams': {'default': '[::1]:5300'}}", "", "would loop");
    assert_rejected("{'listen': '0.0.0.0:53', 'upstreams': {'a': '127.0.0.9'}}", "", "would loop");
    assert_rejected("{'listen': 'udp://127.0.0.1:53',"
                    " 'upstreams': {'default': {'url': '127.0.0.1', 'udp_fallback': true}}}",
                    "", "would loop");
    policy_free(load("{'listen': 'udp://127.0.0.1:53', 'upstreams': {'default': '127.0.0.1'}}"));
    policy_free(
        load("{'listen': '0.0.0.0:53', 'upstreams': {'default': ['::1', '127.0.0.1:54']}}"));
}

static void the_command_line_replaces_the_file(void **state)
{
    static const char *const listen[] = {"127.0.0.1:54"};
    static const char *const upstreams[] = {"127.0.0.1:53", "udp://192.0.2.2"};
    const struct policy_source source = {
        .listen = listen, .listen_count = 1, .upstreams = upstreams, .upstream_count = 2};
    struct policy *policy = load_with(
        source,
        "{'listen': '127.0.0.1:53', 'upstreams': {'default': '127.0.0.1:54', 'b': '192.0.2.3'}}",
        "", stderr);

    (void)state;
    assert_non_null(policy);
    assert_int_equal(policy->startup->listen_count, 2);
    assert_int_equal(address_port(&policy->startup->listen[0].address), 54);
    assert_int_equal(policy->group_count, 2);
    assert_int_equal(policy->groups[GROUP_DEFAULT].server_count, 2);
    assert_string_equal(policy->groups[GROUP_DEFAULT].servers[1].url, "udp://192.0.2.2:53");
    policy_free(policy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_empty_object_gives_the_defaults),
        cmocka_unit_test(every_setting_reaches_its_field),
        cmocka_unit_test(a_wildcard_listener_is_no_open_resolver),
        cmocka_unit_test(allow_replaces_the_default),
        cmocka_unit_test(the_default_group_comes_first_and_options_apply),
        cmocka_unit_test(resolv_conf_gives_all_usable_servers_but_the_proxy),
        cmocka_unit_test(a_useless_resolv_conf_names_the_remedy),
        cmocka_unit_test(resolv_conf_is_not_needed_with_a_default_group),
        cmocka_unit_test(an_upstream_may_not_be_a_listener),
        cmocka_unit_test(the_command_line_replaces_the_file),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
