#include "dnsweir/qrp/pace.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

enum { MS = 1000 };

static void starts_with_the_simple_values(void **state)
{
    struct qrp_pace pace = {0};

    (void)state;
    assert_int_equal(qrp_pace_window(&pace), 4);
    assert_int_equal(qrp_pace_timeout(&pace, 4), 1500 * MS);
}

static void follows_the_formulas_and_yields_to_latency(void **state)
{
    struct qrp_pace pace = {0};

    (void)state;
    qrp_pace_add_trip(&pace, 40 * MS);
    qrp_pace_add_gap(&pace, 4 * MS);
    assert_int_equal(qrp_pace_window(&pace), 4 + 3 * 10);
    assert_int_equal(qrp_pace_timeout(&pace, 10), (10 * 4 + 2 * 40) * MS);
    qrp_pace_add_trip(&pace, 120 * MS);
    assert_int_equal(qrp_pace_window(&pace), 4 + 3 * 10 / 2);
    assert_int_equal(qrp_pace_timeout(&pace, 10), (10 * 4 + 2 * 120) * MS);
}

static void keeps_within_its_floor_and_ceiling(void **state)
{
    struct qrp_pace pace = {0};

    (void)state;
    qrp_pace_add_trip(&pace, 10 * MS);
    qrp_pace_add_gap(&pace, 0);
    assert_int_equal(qrp_pace_window(&pace), 64);
    assert_int_equal(qrp_pace_timeout(&pace, 64), 50 * MS);
}

static void forgets_a_slow_trip_after_two_periods(void **state)
{
    struct qrp_pace pace = {0};

    (void)state;
    qrp_pace_add_trip(&pace, 500 * MS);
    for (int i = 0; i < 16; i++) {
        assert_int_equal(qrp_pace_timeout(&pace, 0), 1000 * MS);
        qrp_pace_add_trip(&pace, 30 * MS);
        qrp_pace_end_transfer(&pace);
    }
    assert_int_equal(qrp_pace_timeout(&pace, 0), 60 * MS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(starts_with_the_simple_values),
        cmocka_unit_test(follows_the_formulas_and_yields_to_latency),
        cmocka_unit_test(keeps_within_its_floor_and_ceiling),
        cmocka_unit_test(forgets_a_slow_trip_after_two_periods),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
