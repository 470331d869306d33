#include "dnsweir/log/stats.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void percentile_is_within_an_eighth_and_covers_one_interval(void **state)
{
    struct stats stats = {0};
    struct stats_totals before = {0};

    (void)state;
    for (uint64_t latency = UINT32_MAX; latency > 0; latency = latency * 2 / 3) {
        struct stats_totals now = {0};
        stats_count_answer(&stats, 0, latency);
        stats_add(&now, &stats);
        assert_in_range(stats_percentile(&now, &before, 99), latency, latency + latency / 8);
        before = now;
    }
    assert_int_equal(stats_percentile(&before, &before, 50), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(percentile_is_within_an_eighth_and_covers_one_interval),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
