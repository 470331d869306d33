#include "dnsweir/intercept/ip_packet.h"

#include "dnsweir/dns/wire.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

/* Four bytes of options; 10.0.0.1:1000 to 10.0.0.2:53, with the payload "abc". */
static const uint8_t v4[] = {0x46, 0, 0, 35, 0, 0, 0x40, 0,   64, 17, 0, 0,  10, 0, 0,   1,   10, 0,
                             0,    2, 1, 1,  1, 1, 3,    232, 0,  53, 0, 11, 0,  0, 'a', 'b', 'c'};

/* Hop-by-hop options, then the fragment header of a whole datagram; fe80::1 to ::2. */
static const uint8_t v6[] = {0x60, 0, 0, 0,   0, 27, 0, 64, 0xfe, 0x80, [23] = 1, [39] = 2, 44,
                             0,    1, 4, 0,   0, 0,  0, 17, 0,    0,    0,        0,        0,
                             0,    9, 3, 232, 0, 53, 0, 11, 0,    0,    'a',      'b',      'c'};

/* From a copy of the exact size, so that the sanitizer sees any overrun. */
static bool parses(const uint8_t *bytes, size_t size, size_t changed_at, uint8_t value)
{
    struct ip_packet packet;
    uint8_t *copy = malloc(size + (size == 0));

    memcpy(copy, bytes, size);
    if (changed_at < size)
        copy[changed_at] = value;
    bool parsed = ip_packet_parse(&packet, copy, size, 7);
    free(copy);
    return parsed;
}

static void finds_the_datagram_behind_options_and_extensions(void **state)
{
    struct ip_packet packet;
    char text[ADDRESS_TEXT_SIZE];

    (void)state;
    assert_true(ip_packet_parse(&packet, v4, sizeof v4, 7));
    assert_string_equal(address_to_text(&packet.source, text), "10.0.0.1:1000");
    assert_string_equal(address_to_text(&packet.destination, text), "10.0.0.2:53");
    assert_memory_equal(packet.datagram + UDP_HEADER_SIZE, "abc", 3);
    assert_true(ip_packet_has_good_checksum(&packet));

    assert_true(ip_packet_parse(&packet, v6, sizeof v6, 7));
    assert_int_equal(packet.source.v6.sin6_scope_id, 7);
    assert_string_equal(address_to_text(&packet.destination, text), "[::2]:53");
    assert_memory_equal(packet.datagram + UDP_HEADER_SIZE, "abc", 3);
    assert_false(ip_packet_has_good_checksum(&packet));
}

static void refuses_every_truncation(void **state)
{
    (void)state;
    for (size_t size = 0; size < sizeof v4; size++)
        assert_false(parses(v4, size, SIZE_MAX, 0));
    for (size_t size = 0; size < sizeof v6; size++)
        assert_false(parses(v6, size, SIZE_MAX, 0));
}

static void refuses_fragments_and_wrong_lengths(void **state)
{
    static const uint8_t v4_changes[][2] = {{0, 0x56}, {0, 0x44}, {0, 0x4f}, {3, 23}, {3, 34},
                                            {6, 0x20}, {7, 1},    {29, 7},   {29, 12}};
    static const uint8_t v6_changes[][2] = {{5, 26}, {5, 7}, {41, 9}, {51, 1}, {51, 8}, {61, 12}};

    (void)state;
    for (size_t i = 0; i < sizeof v4_changes / sizeof *v4_changes; i++)
        assert_false(parses(v4, sizeof v4, v4_changes[i][0], v4_changes[i][1]));
    for (size_t i = 0; i < sizeof v6_changes / sizeof *v6_changes; i++)
        assert_false(parses(v6, sizeof v6, v6_changes[i][0], v6_changes[i][1]));
}

/* One of these payloads sums to zero, which IPv6 would take for a missing checksum. */
static void every_checksum_is_valid_and_not_zero(void **state)
{
    uint8_t datagram[UDP_HEADER_SIZE + 3] = {0};
    struct ip_packet packet;

    (void)state;
    assert_true(ip_packet_parse(&packet, v6, sizeof v6, 7));
    packet.datagram = datagram;
    for (size_t word = 0; word <= UINT16_MAX; word++) {
        store16(datagram + UDP_HEADER_SIZE, word);
        udp_write_header(datagram, sizeof datagram, &packet.source, &packet.destination);
        assert_true(ip_packet_has_good_checksum(&packet));
        datagram[UDP_HEADER_SIZE] ^= 1;
        assert_false(ip_packet_has_good_checksum(&packet));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_the_datagram_behind_options_and_extensions),
        cmocka_unit_test(refuses_every_truncation),
        cmocka_unit_test(refuses_fragments_and_wrong_lengths),
        cmocka_unit_test(every_checksum_is_valid_and_not_zero),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
