#include "../packet.h"

#include "dnsweir/cache/cache.h"
#include "dnsweir/util/loop.h"

#define START (1000 * SECOND)
#define DAY (86400 * SECOND)

enum { ROOMY = 1 << 20, SMALL = 1 << 16, TTL = 100, MANY = 3000 };

static struct cache *cache;
static uint8_t found[DNS_MESSAGE_MAX];

static int set_up(void **state)
{
    (void)state;
    cache = cache_new(1);
    cache_resize(cache, ROOMY, false);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    cache_free(cache);
    return 0;
}

static void store_packet(const struct packet *packet, uint64_t scope, unsigned kind, uint64_t now,
                         uint32_t ttl)
{
    struct cache_key key =
        cache_key(cache, scope, &packet->message.name, packet->message.type, kind);

    cache_store(cache, &key, now, packet->wire, packet->out.size, ttl, EDE_NONE);
}

static void store_record(const char *name, const char *data, unsigned kind, uint64_t now)
{
    struct packet packet;
    char text[128];

    snprintf(text, sizeof text, "%s %d %s", name, TTL, data);
    packet_begin(&packet, DNS_FLAG_QR, name, DNS_TYPE_A);
    packet_add(&packet, DNS_ANSWER, text);
    store_packet(&packet, 0, kind, now, TTL);
}

static void store(const char *name, uint64_t now)
{
    store_record(name, "A 192.0.2.1", 0, now);
}

static struct cache_hit find_as(const char *name, uint16_t type, uint64_t scope, unsigned kind,
                                uint64_t now, bool prefetches)
{
    struct cache_key key = cache_key(cache, scope, NAME(name), type, kind);

    return cache_find(cache, &key, now, prefetches, found);
}

static struct cache_hit find(const char *name, uint64_t now)
{
    return find_as(name, DNS_TYPE_A, 0, 0, now, false);
}

static enum cache_state state_with_prefetch(const char *name, uint64_t now)
{
    return find_as(name, DNS_TYPE_A, 0, 0, now, true).state;
}

static void note_failure(const char *name, uint64_t now, enum failure_kind kind)
{
    struct cache_key key = cache_key(cache, 0, NAME(name), DNS_TYPE_A, 0);

    cache_note_failure(cache, &key, now, kind, DNS_REFUSED, EDE_CACHED_ERROR);
}

static const char *numbered(unsigned number)
{
    static char name[32];

    snprintf(name, sizeof name, "n%u.%s.com", number, number % 2 == 0 ? "even" : "odd");
    return name;
}

static void store_numbered(unsigned count)
{
    struct packet packet;

    for (unsigned i = 0; i < count; i++) {
        packet_begin(&packet, DNS_FLAG_QR, numbered(i), DNS_TYPE_A);
        store_packet(&packet, 0, 0, START, TTL);
    }
}

static size_t count_numbered(unsigned count)
{
    size_t fresh = 0;

    for (unsigned i = 0; i < count; i++)
        fresh += find(numbered(i), START).state == CACHE_FRESH;
    return fresh;
}

static void a_hit_has_the_bytes_the_rcode_and_the_error_that_were_stored(void **state)
{
    struct cache_key key = cache_key(cache, 0, NAME("a.com"), DNS_TYPE_A, 0);
    struct packet packet;

    (void)state;
    packet_begin(&packet, DNS_FLAG_QR | DNS_NXDOMAIN, "a.com", DNS_TYPE_A);
    packet_add(&packet, DNS_AUTHORITY, "com. 100 SOA ns.com. mail.com. 1 2 3 4 100");
    assert_int_equal(find("a.com", START).state, CACHE_MISS);
    cache_store(cache, &key, START, packet.wire, packet.out.size, TTL, EDE_FILTERED);

    struct cache_hit hit = find("A.COM", START);
    assert_int_equal(hit.state, CACHE_FRESH);
    assert_int_equal(hit.rcode, DNS_NXDOMAIN);
    assert_int_equal(hit.error, EDE_FILTERED);
    assert_int_equal(hit.ttl, TTL);
    assert_int_equal(hit.size, packet.out.size);
    assert_memory_equal(found, packet.wire, hit.size);
}

static void each_record_counts_down_from_its_own_ttl(void **state)
{
    struct packet packet;

    (void)state;
    packet_begin(&packet, DNS_FLAG_QR, "a.com", DNS_TYPE_A);
    packet_add(&packet, DNS_ANSWER, "a.com. 500 CNAME b.net.");
    packet_add(&packet, DNS_AUTHORITY, ". 100 SOA ns. mail. 1 2 3 4 100");
    store_packet(&packet, 0, 0, START, TTL);
    assert_int_equal(find("a.com", START + SECOND - 1).ttl, TTL);
    assert_int_equal(find("a.com", START + SECOND).ttl, TTL - 1);

    struct cache_hit hit = find("a.com", START + 40 * SECOND);
    assert_int_equal(hit.ttl, 60);
    assert_string_equal(section_text(found, hit.size, DNS_ANSWER), "a.com. 460 IN CNAME b.net.\n");
    assert_string_equal(section_text(found, hit.size, DNS_AUTHORITY),
                        ". 60 IN SOA ns. mail. 1 2 3 4 100\n");
}

static void a_worker_whose_clock_is_behind_sees_the_whole_ttl(void **state)
{
    (void)state;
    store("a.com", START);
    assert_int_equal(find("a.com", START - 5 * SECOND).ttl, TTL);
}

static void an_expired_answer_is_stale_for_a_day(void **state)
{
    const uint64_t expiry = START + TTL * SECOND;

    (void)state;
    store("a.com", START);
    assert_int_equal(find("a.com", expiry - 1).state, CACHE_FRESH);
    assert_int_equal(find("a.com", expiry - 1).ttl, 1);

    struct cache_hit hit = find("a.com", expiry);
    assert_int_equal(hit.state, CACHE_STALE);
    assert_int_equal(hit.ttl, 0);
    assert_string_equal(section_text(found, hit.size, DNS_ANSWER), "a.com. 30 IN A 192.0.2.1\n");
    assert_int_equal(find("a.com", expiry + DAY - 1).state, CACHE_STALE);
    assert_int_equal(find("a.com", expiry + DAY).state, CACHE_MISS);
}

static void a_store_replaces_and_a_ttl_of_zero_removes(void **state)
{
    struct packet packet;

    (void)state;
    store("a.com", START);
    store_record("a.com", "A 192.0.2.2", 0, START + 50 * SECOND);
    assert_string_equal(section_text(found, find("a.com", START + 50 * SECOND).size, DNS_ANSWER),
                        "a.com. 100 IN A 192.0.2.2\n");
    assert_int_equal(cache_usage(cache).entries, 1);
    packet_begin(&packet, DNS_FLAG_QR, "a.com", DNS_TYPE_A);
    store_packet(&packet, 0, 0, START + 50 * SECOND, 0);
    assert_int_equal(find("a.com", START + 50 * SECOND).state, CACHE_MISS);
    assert_int_equal(cache_usage(cache).entries, 0);
}

static void one_caller_is_told_to_refresh_in_the_last_tenth(void **state)
{
    const uint64_t last_tenth = START + 90 * SECOND;

    (void)state;
    store("a.com", START);
    assert_int_equal(state_with_prefetch("a.com", last_tenth - 1), CACHE_FRESH);
    assert_int_equal(find("a.com", last_tenth).state, CACHE_FRESH);
    assert_int_equal(state_with_prefetch("a.com", last_tenth), CACHE_EXPIRING);
    assert_int_equal(state_with_prefetch("a.com", last_tenth), CACHE_FRESH);
    assert_int_equal(state_with_prefetch("a.com", last_tenth + 9 * SECOND), CACHE_FRESH);
    store("a.com", last_tenth);
    assert_int_equal(state_with_prefetch("a.com", last_tenth + 90 * SECOND), CACHE_EXPIRING);
}

static void a_failed_prefetch_keeps_the_answer_and_is_tried_again_later(void **state)
{
    const uint64_t now = START + 90 * SECOND;

    (void)state;
    for (enum failure_kind kind = FAILURE_SILENCE; kind <= FAILURE_FINAL; kind++) {
        store("a.com", START);
        assert_int_equal(state_with_prefetch("a.com", now), CACHE_EXPIRING);
        note_failure("a.com", now, kind);
        assert_int_equal(state_with_prefetch("a.com", now + SECOND - 1), CACHE_FRESH);
        assert_int_equal(state_with_prefetch("a.com", now + SECOND), CACHE_EXPIRING);
    }
}

static void a_failure_holds_a_stale_answer_unless_it_is_final(void **state)
{
    const uint64_t now = START + 200 * SECOND;

    (void)state;
    for (enum failure_kind kind = FAILURE_SILENCE; kind <= FAILURE_FINAL; kind++) {
        bool is_final = kind == FAILURE_FINAL;
        store("a.com", START);
        note_failure("a.com", now, kind);
        assert_int_equal(find("a.com", now + SECOND - 1).state,
                         is_final ? CACHE_FAILURE : CACHE_STALE_HELD);
        assert_int_equal(find("a.com", now + SECOND).state, is_final ? CACHE_MISS : CACHE_STALE);
    }
}

static void an_error_is_remembered_and_silence_is_not(void **state)
{
    (void)state;
    note_failure("a.com", START, FAILURE_SILENCE);
    assert_int_equal(find("a.com", START).state, CACHE_MISS);
    assert_int_equal(cache_usage(cache).entries, 0);
    note_failure("a.com", START, FAILURE_ERROR);

    struct cache_hit hit = find("a.com", START);
    assert_int_equal(hit.state, CACHE_FAILURE);
    assert_int_equal(hit.rcode, DNS_REFUSED);
    assert_int_equal(hit.error, EDE_CACHED_ERROR);
    assert_int_equal(hit.ttl, 0);
}

/* Fails at `now`, checks for how long that holds, and returns the end of that time. */
static uint64_t expect_hold(uint64_t now, uint64_t seconds)
{
    uint64_t end = now + seconds * SECOND;

    /* Merged queries fail together, and must count once. */
    note_failure("a.com", now, FAILURE_ERROR);
    note_failure("a.com", now + 1, FAILURE_ERROR);
    assert_int_equal(find("a.com", end - 1).state, CACHE_FAILURE);
    assert_int_equal(find("a.com", end).state, CACHE_MISS);
    return end;
}

static void the_hold_doubles_up_to_half_a_minute_and_starts_anew_after_quiet(void **state)
{
    uint64_t now = START;

    (void)state;
    for (unsigned i = 0; i < 300; i++)
        now = expect_hold(now, i < 5 ? 1U << i : 30);
    expect_hold(now + 61 * SECOND, 1);
}

static void an_answer_ends_the_back_off(void **state)
{
    uint64_t now = expect_hold(expect_hold(START, 1), 2);

    (void)state;
    note_failure("a.com", now, FAILURE_ERROR);
    store("a.com", now);
    assert_int_equal(find("a.com", now).state, CACHE_FRESH);
    now += TTL * SECOND;
    note_failure("a.com", now, FAILURE_ERROR);
    assert_int_equal(find("a.com", now + SECOND).state, CACHE_STALE);
}

static void kinds_scopes_and_types_are_kept_apart(void **state)
{
    enum { KINDS = 16, SCOPES = 3 };
    /* These differ in the bits that a type and a kind also change. */
    const uint64_t scopes[SCOPES] = {0, DNS_TYPE_A ^ DNS_TYPE_AAAA, CACHED_WITH_DO << 16};
    struct packet packet;

    (void)state;
    packet_begin(&packet, DNS_FLAG_QR, "a.com", DNS_TYPE_A);
    for (unsigned i = 0; i < KINDS * SCOPES; i++)
        store_packet(&packet, scopes[i / KINDS], i % KINDS, START, 1 + i);
    for (unsigned i = 0; i < KINDS * SCOPES; i++) {
        uint64_t scope = scopes[i / KINDS];
        assert_int_equal(find_as("a.com", DNS_TYPE_A, scope, i % KINDS, START, false).ttl, 1 + i);
        assert_int_equal(find_as("a.com", DNS_TYPE_AAAA, scope, i % KINDS, START, false).state,
                         CACHE_MISS);
    }
}

static void a_scope_depends_on_its_parent_its_bytes_and_a_secret(void **state)
{
    struct cache *other = cache_new(1);
    uint64_t scope = cache_scope(cache, 1, "ab", 2);

    (void)state;
    assert_int_equal(cache_scope(cache, 1, "ab", 2), scope);
    assert_int_not_equal(cache_scope(cache, 1 | UINT64_C(1) << 63, "ab", 2), scope);
    assert_int_not_equal(cache_scope(cache, 1, "ac", 2), scope);
    assert_int_not_equal(cache_scope(other, 1, "ab", 2), scope);
    cache_free(other);
}

static void a_flood_stays_within_the_bound_and_spares_what_is_used(void **state)
{
    (void)state;
    cache_resize(cache, SMALL, false);
    store("used.com", START);
    store("unused.com", START);
    find("used.com", START);
    store_numbered(MANY);

    struct cache_usage usage = cache_usage(cache);
    assert_in_range(usage.bytes, SMALL / 2, SMALL);
    assert_int_equal(usage.entries + usage.evictions, MANY + 2);
    assert_int_equal(find("used.com", START).state, CACHE_FRESH);
    assert_int_equal(find("unused.com", START).state, CACHE_MISS);
    assert_int_equal(find(numbered(MANY - 1), START).state, CACHE_FRESH);
    assert_int_equal(count_numbered(MANY), usage.entries - 1);
}

static void failures_count_against_the_bound(void **state)
{
    (void)state;
    cache_resize(cache, SMALL, false);
    for (unsigned i = 0; i < MANY; i++) {
        note_failure(numbered(i), START, FAILURE_ERROR);
        assert_in_range(cache_usage(cache).bytes, 1, SMALL);
    }
}

static void an_answer_too_large_to_keep_does_not_leave_the_old_one(void **state)
{
    struct packet packet;

    (void)state;
    cache_resize(cache, 4096, false);
    store("a.com", START);
    store("b.com", START);
    packet_begin(&packet, DNS_FLAG_QR, "a.com", DNS_TYPE_A);
    for (unsigned i = 0; i < 250; i++)
        packet_add(&packet, DNS_ANSWER, "a.com. 100 A 192.0.2.2");
    store_packet(&packet, 0, 0, START, TTL);
    assert_int_equal(find("a.com", START).state, CACHE_MISS);
    assert_int_equal(find("b.com", START).state, CACHE_FRESH);
}

static void resizing_evicts_only_what_no_longer_fits(void **state)
{
    (void)state;
    for (size_t workers = 1; workers <= 2; workers++) {
        cache_free(cache);
        cache = cache_new(workers);
        store_numbered(10);
        assert_int_equal(cache_usage(cache).entries, 0);
        cache_resize(cache, ROOMY, false);
        store_numbered(MANY);
        cache_resize(cache, 2 * ROOMY, false);
        assert_int_equal(count_numbered(MANY), MANY);

        cache_resize(cache, SMALL, false);
        assert_in_range(cache_usage(cache).bytes, SMALL / 2, SMALL);
        assert_int_equal(count_numbered(MANY), cache_usage(cache).entries);
        cache_resize(cache, SMALL, true);
        assert_in_range(cache_usage(cache).bytes, SMALL / 4, SMALL - SMALL / 4);
        cache_resize(cache, 0, false);
        assert_int_equal(cache_usage(cache).bytes, 0);
        assert_int_equal(count_numbered(MANY), 0);
    }
}

static void a_flush_takes_a_name_and_all_below_it(void **state)
{
    (void)state;
    store("a.com", START);
    store_record("a.com", "A 192.0.2.1", CACHED_VALIDATED, START);
    store("x.y.a.com", START);
    note_failure("failed.a.com", START, FAILURE_ERROR);
    store("com", START);
    store("ba.com", START);
    store("a.com.net", START);
    assert_int_equal(cache_flush(cache, NAME("A.com")), 4);
    assert_int_equal(find("com", START).state, CACHE_FRESH);
    assert_int_equal(find("ba.com", START).state, CACHE_FRESH);
    assert_int_equal(find("a.com.net", START).state, CACHE_FRESH);
    assert_int_equal(cache_flush(cache, NAME(".")), 3);
    assert_int_equal(cache_usage(cache).evictions, 0);
}

static void a_flush_reaches_through_any_link_of_a_chain(void **state)
{
    const char *const links[] = {"b.net", "cdn.org"};
    struct packet packet;

    (void)state;
    packet_begin(&packet, DNS_FLAG_QR, "a.com", DNS_TYPE_A);
    packet_add(&packet, DNS_ANSWER, "a.com. 100 CNAME b.net.");
    packet_add(&packet, DNS_ANSWER, "b.net. 100 CNAME C.CDN.org.");
    for (size_t i = 0; i < 2; i++) {
        store_packet(&packet, 0, 0, START, TTL);
        assert_int_equal(cache_flush(cache, NAME("below.b.net")), 0);
        assert_int_equal(cache_flush(cache, NAME(links[i])), 1);
        assert_int_equal(find("a.com", START).state, CACHE_MISS);
    }
}

static void a_flush_takes_the_wildcard_that_could_answer(void **state)
{
    (void)state;
    store_record("*.a.com", "A 192.0.2.1", CACHED_WILDCARD, START);
    store("*.a.com", START);
    assert_int_equal(cache_flush(cache, NAME("x.b.com")), 0);
    assert_int_equal(cache_flush(cache, NAME("x.y.a.com")), 1);
    assert_int_equal(find("*.a.com", START).state, CACHE_FRESH);
}

static void what_a_flush_leaves_is_still_found(void **state)
{
    (void)state;
    store_numbered(MANY);
    assert_int_equal(cache_flush(cache, NAME("odd.com")), MANY / 2);
    for (unsigned i = 0; i < MANY; i++)
        assert_int_equal(find(numbered(i), START).state, i % 2 == 0 ? CACHE_FRESH : CACHE_MISS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(
            a_hit_has_the_bytes_the_rcode_and_the_error_that_were_stored, set_up, tear_down),
        cmocka_unit_test_setup_teardown(each_record_counts_down_from_its_own_ttl, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_worker_whose_clock_is_behind_sees_the_whole_ttl, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(an_expired_answer_is_stale_for_a_day, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_store_replaces_and_a_ttl_of_zero_removes, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(one_caller_is_told_to_refresh_in_the_last_tenth, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_failed_prefetch_keeps_the_answer_and_is_tried_again_later,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_failure_holds_a_stale_answer_unless_it_is_final, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(an_error_is_remembered_and_silence_is_not, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(
            the_hold_doubles_up_to_half_a_minute_and_starts_anew_after_quiet, set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_answer_ends_the_back_off, set_up, tear_down),
        cmocka_unit_test_setup_teardown(kinds_scopes_and_types_are_kept_apart, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_scope_depends_on_its_parent_its_bytes_and_a_secret,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_flood_stays_within_the_bound_and_spares_what_is_used,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(failures_count_against_the_bound, set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_answer_too_large_to_keep_does_not_leave_the_old_one,
                                        set_up, tear_down),
        cmocka_unit_test_setup_teardown(resizing_evicts_only_what_no_longer_fits, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_flush_takes_a_name_and_all_below_it, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_flush_reaches_through_any_link_of_a_chain, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_flush_takes_the_wildcard_that_could_answer, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(what_a_flush_leaves_is_still_found, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
