#include "dnsweir/qrp/store.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void keeps_the_recently_used_within_its_bound(void **state)
{
    static const uint8_t payload[1000] = {7};
    static struct qrp_store store;
    struct loop loop;

    (void)state;
    assert_true(loop_init(&loop));
    qrp_store_init(&store, &loop, 10000);
    for (uint64_t cookie = 0; cookie < 2000; cookie++) {
        qrp_store_add(&store, cookie, 1, payload, sizeof payload);
        assert_in_range(store.bytes, sizeof payload, 10000);
        assert_memory_equal(qrp_store_find(&store, 0, 1)->payload, payload, sizeof payload);
    }
    assert_null(qrp_store_find(&store, 1, 1));
    assert_non_null(qrp_store_find(&store, 1999, 1));
    assert_null(qrp_store_find(&store, 1999, 1 + QRP_STORE_BUCKETS));

    loop.now += 11 * SECOND;
    qrp_store_add(&store, 5, 5, payload, sizeof payload);
    assert_null(qrp_store_find(&store, 1999, 1));
    qrp_store_destroy(&store);
    assert_int_equal(store.bytes, 0);
    loop_destroy(&loop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(keeps_the_recently_used_within_its_bound)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
