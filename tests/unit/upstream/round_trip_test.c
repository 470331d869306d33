#include "dnsweir/upstream/round_trip.h"
#include "dnsweir/util/loop.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static struct round_trip settled_at(uint64_t sample)
{
    struct round_trip trip = {0};

    for (int i = 0; i < 100; i++)
        round_trip_add(&trip, sample, SECOND);
    return trip;
}

static void limit_follows_the_path_within_its_bounds(void **state)
{
    static const uint64_t cases[][2] = {{0, 50}, {10, 50}, {100, 200}, {400, 800}, {900, 1800}};

    (void)state;
    assert_int_equal(round_trip_limit(&(struct round_trip){0}, SECOND), SECOND / 4);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct round_trip trip = settled_at(cases[i][0] * MILLISECOND);
        assert_int_equal((round_trip_limit(&trip, SECOND) + 500) / MILLISECOND, cases[i][1]);
    }
}

static void retry_timeout_grows_with_the_path_alone(void **state)
{
    struct round_trip trip = {0};

    (void)state;
    assert_int_equal(round_trip_retry_timeout(&trip, SECOND), SECOND);
    round_trip_add_handshake(&trip, 700 * MILLISECOND);
    assert_int_equal(round_trip_retry_timeout(&trip, SECOND), 2800 * MILLISECOND);
    round_trip_add_handshake(&trip, 60 * SECOND);
    assert_int_equal(round_trip_retry_timeout(&trip, SECOND), 4 * SECOND);
    round_trip_add(&trip, 10 * MILLISECOND, SECOND);
    round_trip_add(&trip, 3 * SECOND, SECOND);
    assert_int_equal(round_trip_retry_timeout(&trip, SECOND), SECOND);
}

static void one_slow_name_hardly_moves_it(void **state)
{
    struct round_trip trip = settled_at(10 * MILLISECOND);

    (void)state;
    round_trip_add(&trip, 3 * SECOND, SECOND);
    assert_in_range(round_trip_limit(&trip, SECOND), 50 * MILLISECOND, 120 * MILLISECOND);
}

static void backing_off_lasts_until_the_next_sample(void **state)
{
    struct round_trip trip = settled_at(10 * MILLISECOND);

    (void)state;
    round_trip_back_off(&trip);
    assert_int_equal(round_trip_backed_off(&trip, SECOND), 100 * MILLISECOND);
    for (int i = 0; i < 100; i++)
        round_trip_back_off(&trip);
    assert_int_equal(round_trip_backed_off(&trip, SECOND), SECOND);
    round_trip_add(&trip, 10 * MILLISECOND, SECOND);
    assert_int_equal(round_trip_backed_off(&trip, SECOND), 50 * MILLISECOND);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(limit_follows_the_path_within_its_bounds),
        cmocka_unit_test(retry_timeout_grows_with_the_path_alone),
        cmocka_unit_test(one_slow_name_hardly_moves_it),
        cmocka_unit_test(backing_off_lasts_until_the_next_sample),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
