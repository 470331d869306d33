#include "dnsweir/qrp/secrets.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { DAY = QRP_TOKEN_PERIOD_SECONDS, NOW = 20000 * DAY + 5 };

static const uint8_t secret[QRP_KEY_SIZE] = {1};
static const uint8_t other_secret[QRP_KEY_SIZE] = {2};

static union address address(const char *text)
{
    union address parsed;
    assert_null(address_from_text(&parsed, text, 53));
    return parsed;
}

static void token_rotates_and_outlives_its_day_by_one(void **state)
{
    union address client = address("192.0.2.1");
    struct qrp_secrets secrets;

    (void)state;
    qrp_secrets_init(&secrets, secret);
    uint32_t token = qrp_token(&secrets, &client, NOW);
    assert_int_equal(token, qrp_token(&secrets, &client, NOW + DAY - 6));
    assert_int_not_equal(token, qrp_token(&secrets, &client, NOW + DAY));
    for (int days = -3; days <= 28; days++) {
        assert_int_equal(qrp_token_is_valid(&secrets, &client, NOW + days * DAY, token),
                         days >= -1 && days <= 1);
    }
}

static void token_is_for_one_address_and_one_secret(void **state)
{
    union address clients[] = {address("[2001:db8::1]:1"), address("[2001:db8::1]:2"),
                               address("2001:db8::2")};
    struct qrp_secrets issuer;
    struct qrp_secrets twin;
    struct qrp_secrets stranger;

    (void)state;
    qrp_secrets_init(&issuer, secret);
    qrp_secrets_init(&twin, secret);
    qrp_secrets_init(&stranger, other_secret);
    uint32_t token = qrp_token(&issuer, &clients[0], NOW);
    assert_true(qrp_token_is_valid(&twin, &clients[1], NOW, token));
    assert_false(qrp_token_is_valid(&twin, &clients[2], NOW, token));
    assert_false(qrp_token_is_valid(&stranger, &clients[0], NOW, token));
    assert_int_equal(qrp_cookie(&issuer, secret, 9), qrp_cookie(&twin, secret, 9));
    assert_int_not_equal(qrp_cookie(&issuer, secret, 9), qrp_cookie(&stranger, secret, 9));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(token_rotates_and_outlives_its_day_by_one),
        cmocka_unit_test(token_is_for_one_address_and_one_secret),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
