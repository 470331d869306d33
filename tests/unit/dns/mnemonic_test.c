#include "dnsweir/dns/mnemonic.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

static void every_type_survives_a_round_trip(void **state)
{
    char buffer[MNEMONIC_SIZE];

    (void)state;
    for (unsigned number = 0; number <= UINT16_MAX; number++) {
        uint16_t type = 0;
        assert_true(type_from_text(type_to_text((uint16_t)number, buffer), &type));
        assert_int_equal(type, number);
    }
}

static void reads_types_in_any_case(void **state)
{
    uint16_t type = 0;

    (void)state;
    assert_true(type_from_text("aAaA", &type));
    assert_int_equal(type, 28);
    assert_true(type_from_text("type65", &type));
    assert_int_equal(type, 65);
}

static void rejects_what_is_no_type(void **state)
{
    static const char *const texts[] = {"",
                                        "AAA",
                                        "A ",
                                        "28",
                                        "TYPE",
                                        "TYPE65536",
                                        "TYPE-1",
                                        "TYPE+1",
                                        "TYPE 1",
                                        "TYPE1x",
                                        "TYPE18446744073709551617"};
    uint16_t type = 0;

    (void)state;
    for (size_t i = 0; i < sizeof texts / sizeof *texts; i++)
        assert_false(type_from_text(texts[i], &type));
}

static void writes_names_or_numbers(void **state)
{
    char buffer[MNEMONIC_SIZE];

    (void)state;
    assert_string_equal(type_to_text(65, buffer), "HTTPS");
    assert_string_equal(type_to_text(65535, buffer), "TYPE65535");
    assert_string_equal(rcode_to_text(3, buffer), "NXDOMAIN");
    assert_string_equal(rcode_to_text(16, buffer), "BADVERS");
    assert_string_equal(rcode_to_text(65535, buffer), "RCODE65535");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_type_survives_a_round_trip),
        cmocka_unit_test(reads_types_in_any_case),
        cmocka_unit_test(rejects_what_is_no_type),
        cmocka_unit_test(writes_names_or_numbers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
