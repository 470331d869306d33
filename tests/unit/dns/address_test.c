#include "dnsweir/dns/address.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static union address parsed(const char *text)
{
    union address address;
    assert_null(address_from_text(&address, text, 53));
    return address;
}

static bool contains(const char *prefix_text, const char *address_text)
{
    struct prefix prefix;
    union address address = parsed(address_text);
    assert_null(prefix_from_text(&prefix, prefix_text));
    return prefixes_contain(&prefix, 1, &address);
}

static bool same_host(const char *first, const char *second)
{
    union address a = parsed(first);
    union address b = parsed(second);
    return address_same_host(&a, &b);
}

static void writes_each_form_canonically(void **state)
{
    static const char *const cases[][3] = {
        {"192.0.2.1", "192.0.2.1:53", "192.0.2.1"},
        {"192.0.2.1:65535", "192.0.2.1:65535", "192.0.2.1"},
        {"2001:DB8:0::1", "[2001:db8::1]:53", "2001:db8::1"},
        {"[::1]", "[::1]:53", "::1"},
        {"[::ffff:192.0.2.1]:1", "192.0.2.1:1", "192.0.2.1"},
        {"[fe80::1%lo]:5300", "[fe80::1%lo]:5300", "fe80::1%lo"},
        {"fe80::1%4000000000", "[fe80::1%4000000000]:53", "fe80::1%4000000000"},
    };
    char text[ADDRESS_TEXT_SIZE];

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        union address address = parsed(cases[i][0]);
        assert_string_equal(address_to_text(&address, text), cases[i][1]);
        assert_string_equal(address_host_to_text(&address, text), cases[i][2]);
    }
}

static void rejects_malformed_addresses(void **state)
{
    static const char *const texts[] = {
        "",
        ":53",
        "192.0.2",
        "192.0.2.256",
        "010.0.0.1",
        "192.0.2.1:",
        "192.0.2.1:0",
        "192.0.2.1:65536",
        "192.0.2.1:+53",
        "192.0.2.1:53x",
        "192.0.2.1%lo",
        "[::1",
        "[::1]53",
        "[]",
        "fe80::1%",
        "fe80::1%no-such-link",
        "example.com",
        "1111:2222:3333:4444:5555:6666:7777:8888:1111:2222:3333:4444:5555:6666:7777:8888"};
    union address address;

    (void)state;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_non_null(address_from_text(&address, texts[i], 53));
}

static void classifies_addresses(void **state)
{
    static const struct {
        const char *text;
        bool wildcard;
        bool loopback;
        size_t size;
    } cases[] = {
        {"0.0.0.0", true, false, sizeof(struct sockaddr_in)},
        {"127.9.9.9", false, true, sizeof(struct sockaddr_in)},
        {"128.0.0.1", false, false, sizeof(struct sockaddr_in)},
        {"::", true, false, sizeof(struct sockaddr_in6)},
        {"::1", false, true, sizeof(struct sockaddr_in6)},
    };

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        union address address = parsed(cases[i].text);
        assert_int_equal(address_is_wildcard(&address), cases[i].wildcard);
        assert_int_equal(address_is_loopback(&address), cases[i].loopback);
        assert_int_equal(address_size(&address), cases[i].size);
    }
}

static void hosts_differ_by_scope_but_not_by_port(void **state)
{
    (void)state;
    assert_true(same_host("192.0.2.1:1", "192.0.2.1:2"));
    assert_true(same_host("[fe80::1%1]:1", "[fe80::1%1]:2"));
    assert_false(same_host("fe80::1%1", "fe80::1%2"));
    assert_false(same_host("192.0.2.1", "192.0.2.2"));
    assert_false(same_host("0.0.0.0", "::"));
}

static void prefixes_end_at_the_exact_bit(void **state)
{
    (void)state;
    assert_true(contains("172.16.0.0/12", "172.31.255.255"));
    assert_false(contains("172.16.0.0/12", "172.32.0.0"));
    assert_false(contains("172.16.0.0/12", "172.15.255.255"));
    assert_true(contains("192.0.2.1", "192.0.2.1"));
    assert_false(contains("192.0.2.1", "192.0.2.0"));
    assert_true(contains("fe80::/10", "febf::1%1"));
    assert_false(contains("fe80::/10", "fec0::1"));
    assert_true(contains("::1", "::1"));
    assert_true(contains("0.0.0.0/0", "203.0.113.1"));
    assert_false(contains("0.0.0.0/0", "::1"));
    assert_false(contains("::/0", "127.0.0.1"));
}

static void mapped_addresses_count_as_ipv4(void **state)
{
    union address client = {.v6.sin6_family = AF_INET6};
    struct prefix prefix;

    (void)state;
    assert_true(contains("::ffff:10.0.0.0/104", "10.1.2.3"));
    assert_false(contains("::ffff:10.0.0.0/104", "11.0.0.0"));
    assert_int_equal(inet_pton(AF_INET6, "::ffff:10.1.2.3", &client.v6.sin6_addr), 1);
    assert_null(prefix_from_text(&prefix, "10.0.0.0/8"));
    assert_true(prefixes_contain(&prefix, 1, &client));
}

static void rejects_malformed_prefixes(void **state)
{
    static const char *const texts[] = {"",
                                        "/8",
                                        "10.0.0.0/",
                                        "10.0.0.0/33",
                                        "::/129",
                                        "10.0.0.0/-0",
                                        "10.0.0.1/8",
                                        "10.0.0.0/0",
                                        "10/8",
                                        "10.0.0.0/8/8",
                                        "10.0.0.1:53",
                                        "fe80::%lo/10",
                                        "::ffff:0.0.0.0/95"};
    struct prefix prefix;

    (void)state;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_non_null(prefix_from_text(&prefix, texts[i]));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(writes_each_form_canonically),
        cmocka_unit_test(rejects_malformed_addresses),
        cmocka_unit_test(classifies_addresses),
        cmocka_unit_test(hosts_differ_by_scope_but_not_by_port),
        cmocka_unit_test(prefixes_end_at_the_exact_bit),
        cmocka_unit_test(mapped_addresses_count_as_ipv4),
        cmocka_unit_test(rejects_malformed_prefixes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
