#include "dnsweir/policy/match/name_set.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

struct findings {
    size_t count;
    struct listing last;
};

static void note(void *context, const struct listing *listing)
{
    struct findings *findings = context;

    findings->count++;
    findings->last = *listing;
}

static struct name name_of(const char *text)
{
    struct name name;
    assert_null(name_from_text(&name, text));
    return name;
}

static struct findings find(const struct name_set *set, const char *text)
{
    struct findings findings = {0};
    struct name name = name_of(text);

    name_set_find(set, &name, note, &findings);
    return findings;
}

static void add(struct name_set *set, const char *text, unsigned list, enum entry_kind kind)
{
    struct name name = name_of(text);
    assert_true(name_set_add(set, &name, (uint16_t)list, kind));
}

static void finds_every_name_and_no_neighbour(void **state)
{
    struct name_set *set = name_set_new();
    char text[64];

    (void)state;
    for (unsigned i = 0; i < 100000; i += 2) {
        snprintf(text, sizeof text, "%x-_.n%u.example", i, i % 100);
        add(set, text, i % NAME_SET_LISTS_MAX, ENTRY_SUFFIX);
    }
    assert_true(name_set_seal(set));
    for (unsigned i = 0; i < 100000; i++) {
        snprintf(text, sizeof text, "\\000.%x-_.n%u.example", i, (i - i % 2) % 100);
        struct findings found = find(set, text);
        assert_int_equal(found.count, i % 2 == 0);
        assert_int_equal(found.last.list, i % 2 == 0 ? i % NAME_SET_LISTS_MAX : 0);
    }
    name_set_free(set);
}

static void tells_apart_names_that_are_spelled_almost_alike(void **state)
{
    static const char *const others[] = {"a.bc",   "abc", "c.ab", "ba.c",   "ab.ca",    "aba.c",
                                         "ab\\.c", "c",   ".",    "x.ab.c", "ab\\000.c"};
    struct name_set *set = name_set_new();

    (void)state;
    add(set, "ab.c", 0, ENTRY_EXACT);
    assert_true(name_set_seal(set));
    assert_int_equal(find(set, "AB.c").count, 1);
    for (size_t i = 0; i < sizeof others / sizeof *others; i++)
        assert_int_equal(find(set, others[i]).count, 0);
    name_set_free(set);
}

static void holds_the_longest_name_and_a_repeated_one_once(void **state)
{
    struct name_set *set = name_set_new();
    char longest[DNS_NAME_MAX] = "";

    (void)state;
    for (size_t i = 0; i < DNS_NAME_MAX - 2; i++)
        longest[i] = i % 2 == 0 ? '_' : '.';
    for (int i = 0; i < 1000; i++)
        add(set, longest, 7, ENTRY_EXACT);
    add(set, "_", 8, ENTRY_SUFFIX_EXCEPTION);
    assert_true(name_set_seal(set));
    struct findings found = find(set, longest);
    assert_int_equal(found.count, 2);
    assert_int_equal(found.last.list, 7);
    name_set_free(set);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(finds_every_name_and_no_neighbour),
        cmocka_unit_test(tells_apart_names_that_are_spelled_almost_alike),
        cmocka_unit_test(holds_the_longest_name_and_a_repeated_one_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
