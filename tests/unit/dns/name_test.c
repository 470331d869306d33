#include "dnsweir/dns/name.h"

#include <string.h>

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define HEADER "\0\0\0\0\0\0\0\0\0\0\0\0"
#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

static struct name parsed(const char *text)
{
    struct name name;
    assert_null(name_from_text(&name, text));
    return name;
}

static bool within(const char *name_text, const char *zone_text)
{
    struct name name = parsed(name_text);
    struct name zone = parsed(zone_text);
    return name_within(&name, &zone);
}

/* Both readers must agree on what is malformed, and on where the name ends. */
static bool readable(const uint8_t *message, size_t size, size_t offset)
{
    struct name name;
    size_t skipped = offset;
    bool valid = name_from_wire(&name, message, size, &offset);

    assert_int_equal(name_skip(message, size, &skipped), valid);
    assert_int_equal(skipped, offset);
    return valid;
}

static void follows_pointers_and_lowers_case(void **state)
{
    struct name name;
    struct name expected = parsed("a.www.net");
    size_t offset = 23;

    (void)state;
    assert_true(name_from_wire(&name, BYTES(HEADER "\3NeT\0\3WWW\xc0\x0c\1A\xc0\x11"), &offset));
    assert_true(name_equal(&name, &expected));
    assert_int_equal(offset, 27);
}

static void rejects_malformed_wire_names(void **state)
{
    (void)state;
    assert_true(readable(BYTES(HEADER "\3net\0"), 12));
    assert_false(readable(BYTES(HEADER), 12));
    assert_false(readable(BYTES(HEADER "\3ne"), 12));
    assert_false(readable(BYTES(HEADER "\3net"), 12));
    assert_false(readable(BYTES(HEADER "\xc0"), 12));
    assert_false(readable(BYTES(HEADER "\x41x\0"), 12));
}

static void pointers_lead_only_to_earlier_names(void **state)
{
    (void)state;
    assert_false(readable(BYTES(HEADER "\xc0\x0c"), 12));
    assert_false(readable(BYTES(HEADER "\1x\xc0\x0c"), 12));
    assert_false(readable(BYTES(HEADER "\xc0\x0e\0"), 12));
    assert_false(readable(BYTES(HEADER "\xc0\x02"), 12));
}

static void a_wire_name_has_at_most_255_bytes(void **state)
{
    uint8_t message[DNS_HEADER_SIZE + DNS_NAME_MAX + 1] = {0};
    uint8_t *wire = message + DNS_HEADER_SIZE;

    (void)state;
    wire[0] = wire[64] = wire[128] = 63;
    wire[192] = 61;
    assert_true(readable(message, sizeof message, DNS_HEADER_SIZE));
    wire[192] = 62;
    assert_false(readable(message, sizeof message, DNS_HEADER_SIZE));
}

static void text_is_normalised_and_escaped(void **state)
{
    static const char *const cases[][2] = {
        {".", "."},
        {"WWW.Example.COM.", "www.example.com"},
        {"a\\.b.c", "a\\046b.c"},
        {"\\065\\000\\010\\255 \"\\\\", "a\\000\\010\\255\\032\\034\\092"},
    };
    char text[NAME_TEXT_SIZE];

    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct name name = parsed(cases[i][0]);
        assert_string_equal(name_to_text(name.wire, text), cases[i][1]);
    }
}

static void rejects_malformed_text(void **state)
{
    static const char *const texts[] = {"", "..", ".a", "a..b", "a\\", "a\\25", "a\\256"};
    struct name name;

    (void)state;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_non_null(name_from_text(&name, texts[i]));
}

static void text_is_held_to_the_wire_limits(void **state)
{
    char text[DNS_NAME_MAX + 1] = {0};
    struct name name;

    (void)state;
    memset(text, 'a', 64);
    assert_non_null(name_from_text(&name, text));
    memset(text, 'a', 253);
    text[63] = text[127] = text[191] = '.';
    assert_int_equal(parsed(text).size, DNS_NAME_MAX);
    text[253] = 'a';
    assert_non_null(name_from_text(&name, text));
}

static void zones_start_at_label_boundaries(void **state)
{
    (void)state;
    assert_true(within("a.example", "example"));
    assert_true(within("example", "example"));
    assert_true(within("example", "."));
    assert_false(within("anexample", "example"));
    assert_false(within("a\\007example", "example"));
    assert_false(within("example", "a.example"));
}

static void every_byte_is_lowered_at_every_place(void **state)
{
    uint8_t wire[22];
    struct name name;

    (void)state;
    for (unsigned byte = 0; byte <= UINT8_MAX; byte++) {
        for (uint8_t length = 1; length <= 20; length++) {
            memset(wire, (int)byte, sizeof wire);
            wire[0] = length;
            wire[length + 1] = 0;
            assert_true(name_from_wire(&name, wire, length + 2U, &(size_t){0}));
            memset(wire + 1, (int)(byte >= 'A' && byte <= 'Z' ? byte + 32 : byte), length);
            assert_memory_equal(name.wire, wire, length + 2U);
        }
    }
}

static void only_letters_have_case(void **state)
{
    (void)state;
    assert_true(name_bytes_equal((const uint8_t *)"\2aZ", BYTES("\2Az")));
    assert_false(name_bytes_equal((const uint8_t *)"\1[", BYTES("\1{")));
    assert_false(name_bytes_equal((const uint8_t *)"\1\xc4", BYTES("\1\xe4")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(follows_pointers_and_lowers_case),
        cmocka_unit_test(rejects_malformed_wire_names),
        cmocka_unit_test(pointers_lead_only_to_earlier_names),
        cmocka_unit_test(a_wire_name_has_at_most_255_bytes),
        cmocka_unit_test(text_is_normalised_and_escaped),
        cmocka_unit_test(rejects_malformed_text),
        cmocka_unit_test(text_is_held_to_the_wire_limits),
        cmocka_unit_test(zones_start_at_label_boundaries),
        cmocka_unit_test(every_byte_is_lowered_at_every_place),
        cmocka_unit_test(only_letters_have_case),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
