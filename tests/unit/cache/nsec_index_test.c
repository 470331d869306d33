#include "../packet.h"

#include "dnsweir/cache/nsec_index.h"
#include "dnsweir/util/loop.h"

#define START (1000 * SECOND)
#define SOA "example. 300 IN SOA ns.example. mail.example. 1 2 3 4 300"
#define APEX "example. 200 IN NSEC b.example. NS SOA"
#define B_TO_F "b.example. 100 IN NSEC f.example. A"

/* The apex's hash in RFC 5155 appendix A. A record from it to itself is a whole chain. */
#define APEX_HASH "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom"
#define ONLY_NSEC3(fields) APEX_HASH ".example. 100 NSEC3 " fields " " APEX_HASH " NS SOA"

enum { ROOMY = 1 << 20 };

static struct cache *cache;
static struct nsec_index *ranges;
static struct nsec_query query; /* for the next proof, and the scope and time of what is added */
static struct packet proof;

static int set_up(void **state)
{
    static const struct name root = {.size = 1};

    (void)state;
    cache = cache_new(1);
    cache_resize(cache, ROOMY, true);
    ranges = cache_nsec_index(cache);
    query =
        (struct nsec_query){.now = START, .anchor = &root, .uses_nsec = true, .uses_nsec3 = true};
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    cache_free(cache);
    return 0;
}

/* `second` is another record of the set, its signature, or NULL. */
static void add_set(const char *zone, const char *first, const char *second)
{
    static struct rrset_view view;
    static struct packet packet;

    packet_begin(&packet, DNS_FLAG_QR | DNS_NXDOMAIN, zone, DNS_TYPE_A);
    packet_add(&packet, DNS_AUTHORITY, first);
    if (second != NULL)
        packet_add(&packet, DNS_AUTHORITY, second);
    assert_true(rrset_view_read(&view, &packet.message));
    assert_int_equal(view.set_count, 1);
    nsec_index_add(ranges, query.scope, query.now, NAME(zone), &view, view.sets);
    memset(packet.wire, 0, sizeof packet.wire);
}

static void add(const char *record)
{
    add_set("example", record, NULL);
}

static void add_zone(void)
{
    add(SOA);
    add(APEX);
    add(B_TO_F);
}

static struct nsec_answer prove(const char *text, uint16_t type)
{
    struct nsec_query asked = query;

    packet_begin(&proof, DNS_FLAG_QR, text, type);
    asked.name = &proof.message.name;
    asked.type = type;
    struct nsec_answer answer = nsec_index_prove(ranges, &asked, &proof.out);
    store16(proof.wire + HEADER_COUNTS + 2, answer.record_count);
    packet_parse(&proof);
    assert_int_equal(proof.message.end, proof.out.size);
    return answer;
}

static enum proof_kind kind_for(const char *name)
{
    return prove(name, DNS_TYPE_A).kind;
}

static const char *cited(void)
{
    return section_text(proof.wire, proof.out.size, DNS_AUTHORITY);
}

static size_t entries(void)
{
    return nsec_index_usage(ranges).entries;
}

static void a_denial_cites_the_soa_and_each_range_once(void **state)
{
    (void)state;
    add_zone();
    struct nsec_answer answer = prove("c.example", DNS_TYPE_A);
    assert_int_equal(answer.kind, PROOF_NO_NAME);
    assert_int_equal(answer.ttl, 100);
    assert_int_equal(answer.zone_size, sizeof "\7example");
    assert_string_equal(cited(), SOA "\n" B_TO_F "\n" APEX "\n");
    assert_int_equal(kind_for("a.example"), PROOF_NO_NAME);
    assert_string_equal(cited(), SOA "\n" APEX "\n");
    assert_int_equal(prove("b.example", TYPE_MX).kind, PROOF_NO_DATA);
    assert_string_equal(cited(), SOA "\n" B_TO_F "\n");
}

static void what_exists_or_is_unknown_is_not_denied(void **state)
{
    (void)state;
    add_zone();
    assert_int_equal(kind_for("b.example"), PROOF_NONE);
    assert_int_equal(kind_for("f.example"), PROOF_NONE);
    assert_int_equal(kind_for("g.example"), PROOF_NONE);
    assert_int_equal(kind_for("c.other"), PROOF_NONE);
    assert_int_equal(prove(".", DNS_TYPE_DS).kind, PROOF_NONE);
    assert_string_equal(cited(), "");
}

static void signatures_are_cited_with_their_records(void **state)
{
    (void)state;
    add(SOA);
    add_set("example", APEX,
            "example. 200 RRSIG NSEC 13 1 200 20300101000000 20200101000000 1 example. AAAA");
    assert_int_equal(prove("a.example", DNS_TYPE_A).record_count, 3);
    assert_non_null(strstr(cited(), APEX "\nexample. 200 IN RRSIG NSEC 13 1 200 "));
}

static void a_wildcard_needs_no_soa_but_a_denial_does(void **state)
{
    (void)state;
    add(B_TO_F);
    struct nsec_answer answer = prove("x.c.example", DNS_TYPE_A);
    assert_int_equal(answer.kind, PROOF_NO_MATCH);
    assert_int_equal(answer.encloser_labels, 1);
    assert_string_equal(cited(), B_TO_F "\n");
    add(APEX);
    assert_int_equal(kind_for("c.example"), PROOF_NONE);
    add("sub.example. 300 SOA ns. mail. 1 2 3 4 300");
    assert_int_equal(kind_for("c.example"), PROOF_NONE);
}

static void a_proof_lasts_as_long_as_its_shortest_part(void **state)
{
    (void)state;
    add_zone();
    query.now = START + 100 * SECOND - 1;
    assert_int_equal(prove("c.example", DNS_TYPE_A).ttl, 1);
    query.now++;
    assert_int_equal(kind_for("c.example"), PROOF_NONE);
    assert_int_equal(prove("a.example", DNS_TYPE_A).ttl, 100);

    query.now = START + 290 * SECOND;
    add(APEX);
    assert_int_equal(prove("a.example", DNS_TYPE_A).ttl, 10);
    query.now = START + 300 * SECOND;
    assert_int_equal(kind_for("a.example"), PROOF_NONE);
    add(SOA);
    assert_int_equal(prove("a.example", DNS_TYPE_A).ttl, 190);
    assert_int_equal(entries(), 3);
}

static void scope_anchor_and_switches_limit_who_has_a_say(void **state)
{
    const struct name zone = name_of("example");
    const struct name island = name_of("c.example");

    (void)state;
    add_zone();
    query.anchor = &island;
    assert_int_equal(kind_for("x.c.example"), PROOF_NONE);
    query.anchor = &zone;
    query.uses_nsec3 = false;
    assert_int_equal(kind_for("x.c.example"), PROOF_NO_NAME);
    query.scope = UINT64_C(1) << 40;
    assert_int_equal(kind_for("x.c.example"), PROOF_NONE);
    query.scope = 0;
    query.uses_nsec = false;
    assert_int_equal(kind_for("x.c.example"), PROOF_NONE);
}

static void the_parent_speaks_for_ds_and_the_child_for_the_rest(void **state)
{
    (void)state;
    add(SOA);
    add("b.example. 100 NSEC f.example. NS");
    assert_int_equal(kind_for("x.b.example"), PROOF_NONE);
    add_set("b.example", "b.example. 300 SOA ns. mail. 1 2 3 4 300", NULL);
    add_set("b.example", "b.example. 100 NSEC b.example. NS SOA", NULL);
    assert_int_equal(kind_for("x.b.example"), PROOF_NO_NAME);
    assert_int_equal(prove("b.example", DNS_TYPE_A).zone_size, sizeof "\1b\7example");
    assert_int_equal(prove("b.example", DNS_TYPE_DS).zone_size, sizeof "\7example");
}

static void a_new_range_replaces_those_that_it_overlaps_and_no_neighbour(void **state)
{
    (void)state;
    add_zone();
    add("f.example. 100 NSEC k.example. A");
    add("d.example. 100 NSEC f.example. A");
    assert_int_equal(entries(), 4);
    assert_int_equal(kind_for("c.example"), PROOF_NONE);
    assert_int_equal(kind_for("d.example"), PROOF_NONE);
    assert_int_equal(kind_for("e.example"), PROOF_NO_NAME);
    assert_int_equal(kind_for("g.example"), PROOF_NO_NAME);

    add("b.example. 100 NSEC m.example. A");
    assert_int_equal(entries(), 3);
    assert_int_equal(kind_for("d.example"), PROOF_NO_NAME);
    add("b.example. 100 NSEC m.example. A MX");
    assert_int_equal(prove("b.example", TYPE_MX).kind, PROOF_NONE);
}

static void the_last_range_replaces_and_is_replaced(void **state)
{
    (void)state;
    add_zone();
    add("x.example. 100 NSEC y.example. A");
    add("f.example. 100 NSEC example. A");
    assert_int_equal(entries(), 4);
    assert_int_equal(kind_for("x.example"), PROOF_NO_NAME);
    add("m.example. 100 NSEC example. A");
    assert_int_equal(kind_for("g.example"), PROOF_NONE);
    assert_int_equal(kind_for("z.example"), PROOF_NO_NAME);
    add("x.example. 100 NSEC y.example. A");
    assert_int_equal(kind_for("z.example"), PROOF_NONE);
    assert_int_equal(kind_for("c.example"), PROOF_NO_NAME);
}

static void a_zone_that_is_chained_anew_loses_its_old_ranges(void **state)
{
    (void)state;
    add_zone();
    add(ONLY_NSEC3("1 0 12 aabbccdd"));
    assert_int_equal(entries(), 2);
    assert_int_equal(kind_for("b.example"), PROOF_NO_NAME);
    query.uses_nsec3 = false;
    assert_int_equal(kind_for("b.example"), PROOF_NONE);

    /* These two do not overlap, but their salts differ. */
    add("10000000000000000000000000000000.example. 100 NSEC3 1 0 0 aa "
        "20000000000000000000000000000000 A");
    add("30000000000000000000000000000000.example. 100 NSEC3 1 0 0 bb "
        "40000000000000000000000000000000 A");
    assert_int_equal(entries(), 2);
    add(APEX);
    assert_int_equal(entries(), 2);
    assert_int_equal(kind_for("a.example"), PROOF_NO_NAME);
}

static void opt_out_denies_no_name(void **state)
{
    (void)state;
    add(SOA);
    add(ONLY_NSEC3("1 1 12 aabbccdd"));
    assert_int_equal(kind_for("b.example"), PROOF_NONE);
    assert_int_equal(kind_for("example"), PROOF_NO_DATA);
}

static void useless_sets_are_not_kept(void **state)
{
    (void)state;
    add("a.example. 100 NSEC \\000.a.example. RRSIG NSEC");
    add("a.example. 100 NSEC b.example. TYPE128");
    add("a.other. 100 NSEC b.other. A");
    add(ONLY_NSEC3("1 0 51 -"));
    add_set("example", ONLY_NSEC3("1 0 0 -"), ONLY_NSEC3("1 0 1 -"));
    assert_int_equal(nsec_index_usage(ranges).bytes, 0);
    add(ONLY_NSEC3("1 0 50 -"));
    assert_int_equal(entries(), 1);
}

static void a_flush_takes_the_zones_above_and_below_a_name(void **state)
{
    (void)state;
    add_zone();
    add_set("x.y.example", "x.y.example. 100 NSEC x.y.example. NS SOA", NULL);
    add_set("z.example", "z.example. 100 NSEC z.example. NS SOA", NULL);
    assert_int_equal(nsec_index_flush(ranges, NAME("other")), 0);
    assert_int_equal(nsec_index_flush(ranges, NAME("y.example")), 4);
    assert_int_equal(kind_for("c.example"), PROOF_NONE);
    assert_int_equal(cache_usage(cache).entries, 1);
    assert_int_equal(cache_flush(cache, NAME("a.z.example")), 1);
    assert_int_equal(cache_usage(cache).bytes, 0);
}

static void the_bound_evicts_what_was_used_longest_ago(void **state)
{
    enum { BOUND = 8192, COUNT = 200 };
    char record[64];

    (void)state;
    nsec_index_resize(ranges, BOUND);
    add_zone();
    for (unsigned i = 0; i < COUNT; i++) {
        snprintf(record, sizeof record, "n%03u.example. 100 NSEC n%03u.example. A", i, i + 1);
        add(record);
        assert_in_range(nsec_index_usage(ranges).bytes, 1, BOUND);
        assert_int_equal(kind_for("c.example"), PROOF_NO_NAME);
    }
    assert_int_equal(entries() + nsec_index_usage(ranges).evictions, COUNT + 3);
    assert_int_equal(kind_for("n000x.example"), PROOF_NONE);
    assert_int_equal(kind_for("n199x.example"), PROOF_NO_NAME);

    cache_resize(cache, ROOMY, false);
    add_zone();
    assert_int_equal(entries(), 0);
    assert_int_equal(nsec_index_usage(ranges).bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_denial_cites_the_soa_and_each_range_once, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(what_exists_or_is_unknown_is_not_denied, set_up, tear_down),
        cmocka_unit_test_setup_teardown(signatures_are_cited_with_their_records, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_wildcard_needs_no_soa_but_a_denial_does, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_proof_lasts_as_long_as_its_shortest_part, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(scope_anchor_and_switches_limit_who_has_a_say, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_parent_speaks_for_ds_and_the_child_for_the_rest, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(
            a_new_range_replaces_those_that_it_overlaps_and_no_neighbour, set_up, tear_down),
        cmocka_unit_test_setup_teardown(the_last_range_replaces_and_is_replaced, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_zone_that_is_chained_anew_loses_its_old_ranges, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(opt_out_denies_no_name, set_up, tear_down),
        cmocka_unit_test_setup_teardown(useless_sets_are_not_kept, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_flush_takes_the_zones_above_and_below_a_name, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_bound_evicts_what_was_used_longest_ago, set_up,
                                        tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
