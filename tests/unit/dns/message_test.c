#include "dnsweir/dns/builder.h"
#include "dnsweir/dns/message.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#define HEADER(answers, additional) "\0\1\x81\x80\0\1\0" answers "\0\0\0" additional
#define QUESTION "\3WwW\3net\0\0\1\0\1"
#define FIXED(type, size) "\0" type "\0\1\0\0\0\x3c\0" size
#define OPT "\0\0\x29\4\xd0\1\0\x80\0\0\6\0\x0b\0\2\0\x0f"
#define BYTES(text) (const uint8_t *)(text), sizeof(text) - 1

/* OPT at 25, then `ns.net` at 42, which the last record points to. */
static const char opt_first[] = HEADER("\0", "\3") QUESTION OPT
    "\2ns\xc0\x10" FIXED("\1", "\4") "abcd"
                                     "\xc0\x2a" FIXED("\5", "\4") "\1x\xc0\x2a";

static void reads_question_and_opt(void **state)
{
    struct message message;

    (void)state;
    assert_true(message_parse(&message, BYTES(HEADER("\0", "\1") QUESTION OPT)));
    assert_memory_equal(message.name.wire, "\3www\3net", message.name.size);
    assert_int_equal(message.rcode, DNS_BADVERS);
    assert_int_equal(message.edns.udp_size, 1232);
    assert_int_equal(message.edns.keepalive_ms, 1500);
    assert_true(message.edns.dnssec_ok);
}

static void rejects_malformed_messages(void **state)
{
    struct message message;

    (void)state;
    assert_false(message_parse(&message, BYTES(HEADER("\0", "\2") QUESTION OPT OPT)));
    assert_false(message_parse(&message, BYTES(HEADER("\1", "\0") QUESTION OPT)));
    assert_false(message_parse(&message, BYTES(HEADER("\0", "\0") "\1a\xc0\x0c\0\1\0\1")));
    assert_false(
        message_parse(&message, BYTES(HEADER("\1", "\0") QUESTION "\0" FIXED("\5", "\1") "\1a\0")));
    for (size_t size = DNS_HEADER_SIZE; size < sizeof opt_first - 1; size++)
        assert_false(message_parse(&message, (const uint8_t *)opt_first, size));
}

static void check_copy(const uint8_t *wire, size_t size, const uint8_t *wanted, size_t wanted_size)
{
    uint8_t copy[DNS_UDP_CLASSIC];
    struct writer out = {.wire = copy, .capacity = sizeof copy};
    struct message message;

    assert_true(message_parse(&message, wire, size));
    message_copy_plain(&out, &message, true);
    assert_int_equal(out.size, wanted_size);
    assert_memory_equal(copy, wanted, wanted_size);
}

static void removing_opt_keeps_later_names_whole(void **state)
{
    (void)state;
    check_copy(BYTES(opt_first), BYTES(HEADER("\0", "\2") QUESTION "\2ns\xc0\x10" FIXED(
                                     "\1", "\4") "abcd"
                                                 "\xc0\x19" FIXED("\5", "\4") "\1x\xc0\x19"));
}

/* The address ends in the length of a label, which OPT's first byte then fills. */
static void spells_out_a_name_that_reaches_into_what_is_removed(void **state)
{
    (void)state;
    check_copy(BYTES(HEADER("\1", "\2") QUESTION
                     "\xc0\x0c" FIXED("\1", "\4") "abc\1" OPT "\xc0\x28" FIXED("\1", "\0")),
               BYTES(HEADER("\1", "\1") QUESTION
                     "\xc0\x0c" FIXED("\1", "\4") "abc\1"
                                                  "\1\0\0" FIXED("\1", "\0")));
}

static void strips_signatures_that_were_not_asked_for(void **state)
{
    (void)state;
    check_copy(BYTES(HEADER("\2", "\0") QUESTION
                     "\xc0\x0c" FIXED("\x2e", "\3") "sig"
                                                    "\xc0\x0c" FIXED("\1", "\4") "abcd"),
               BYTES(HEADER("\1", "\0") QUESTION "\xc0\x0c" FIXED("\1", "\4") "abcd"));
}

/* Under the sanitizers this shows that nothing which parses makes the copy read out of bounds. */
static void any_accepted_mutation_copies_without_opt(void **state)
{
    unsigned seed = 1;
    unsigned accepted = 0;

    (void)state;
    for (int round = 0; round < 200000; round++) {
        uint8_t wire[sizeof opt_first - 1];
        uint8_t copy[DNS_UDP_MAX];
        struct writer out = {.wire = copy, .capacity = sizeof copy};
        struct message message;

        memcpy(wire, opt_first, sizeof wire);
        for (int i = 0; i < 2; i++)
            wire[(size_t)rand_r(&seed) % sizeof wire] = (uint8_t)rand_r(&seed);
        if (!message_parse(&message, wire, sizeof wire))
            continue;
        accepted++;
        message_copy_plain(&out, &message, true);
        assert_false(out.failed);
        assert_true(out.size >= DNS_HEADER_SIZE + message.question_size);
        message_parse(&message, copy, out.size);
        assert_false(message.edns.present);
    }
    assert_true(accepted > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_question_and_opt),
        cmocka_unit_test(rejects_malformed_messages),
        cmocka_unit_test(removing_opt_keeps_later_names_whole),
        cmocka_unit_test(spells_out_a_name_that_reaches_into_what_is_removed),
        cmocka_unit_test(strips_signatures_that_were_not_asked_for),
        cmocka_unit_test(any_accepted_mutation_copies_without_opt),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
