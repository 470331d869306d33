#include "dnsweir/dns/transfer_end.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* A message with one record: for a digit an SOA with that serial, else an A record. */
static void build(struct message *message, uint8_t *wire, uint16_t type, enum dns_section section,
                  char record)
{
    static const uint8_t zeros[16];
    struct writer out = {.wire = wire, .capacity = DNS_UDP_CLASSIC};

    write_bytes(&out, "\0\0\0\0\0\1\0\0\0\0\0\0", DNS_HEADER_SIZE + 1);
    write32(&out, (uint32_t)type << 16 | DNS_CLASS_IN);
    message_count_record(&out, section);
    write8(&out, 0);
    write16(&out, record == 'a' ? DNS_TYPE_A : DNS_TYPE_SOA);
    write_bytes(&out, zeros, 6);
    write16(&out, 22);
    write16(&out, 0);
    write32(&out, (uint32_t)(record - '0'));
    write_bytes(&out, zeros, sizeof zeros);
    assert_true(message_parse(message, wire, out.size));
}

/* The client has serial 1, and only the last of `records` may end the transfer. */
static void check_ends_at_last(uint16_t type, const char *records)
{
    uint8_t wire[DNS_UDP_CLASSIC];
    struct message message;
    struct transfer_end end;

    build(&message, wire, type, DNS_AUTHORITY, '1');
    transfer_end_init(&end, &message);
    for (const char *record = records; *record != '\0'; record++) {
        build(&message, wire, type, DNS_ANSWER, *record);
        assert_int_equal(transfer_end_reached(&end, &message), record[1] == '\0');
    }
}

static void whole_zone_ends_at_second_soa(void **state)
{
    (void)state;
    check_ends_at_last(DNS_TYPE_AXFR, "1aa1");
    check_ends_at_last(DNS_TYPE_AXFR, "33");
    check_ends_at_last(DNS_TYPE_IXFR, "3aa3");
}

static void increments_end_at_third_new_soa(void **state)
{
    (void)state;
    check_ends_at_last(DNS_TYPE_IXFR, "31a2a2a3a3");
    check_ends_at_last(DNS_TYPE_IXFR, "2122");
}

static void current_client_gets_one_soa(void **state)
{
    (void)state;
    check_ends_at_last(DNS_TYPE_IXFR, "1");
    check_ends_at_last(DNS_TYPE_IXFR, "0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(whole_zone_ends_at_second_soa),
        cmocka_unit_test(increments_end_at_third_new_soa),
        cmocka_unit_test(current_client_gets_one_soa),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
