/* The flood guard and the client quota under steady loads, in simulated time. */
#include "../packet.h"

#include "dnsweir/resolve/client_quota.h"
#include "dnsweir/resolve/flood.h"

#include <stdlib.h>

enum { LIMIT = 64, TIMEOUT_MS = 5000, SLOTS = 8192, STREAMS = 3, SILENT = -1 };

struct reaction {
    int rcode; /* or SILENT */
    unsigned ms;
};

/* One client's queries, and what became of them. */
struct stream {
    const char *pattern; /* each # stands for a random octet, each ? for a nibble, * for a serial */
    unsigned rate;
    struct reaction (*upstream)(void);
    unsigned soa_labels;
    unsigned host; /* 0: another address for each query */
    unsigned held, lost, in_flight, peak;
};

struct query {
    struct flood_ticket ticket;
    struct list link; /* in the slot of the millisecond in which it ends */
    struct stream *stream;
    int rcode;
    char name[128];
};

static struct {
    struct loop loop;
    struct flood_guard *guard;
    struct list slots[SLOTS];
    struct stream streams[STREAMS];
    unsigned ms, serial, delay_ms, busy_until;
    uint32_t chance;
} sim;

static unsigned below(unsigned bound)
{
    sim.chance = sim.chance * 1664525 + 1013904223;
    return (sim.chance >> 8) % bound;
}

static struct reaction denies(void)
{
    return (struct reaction){DNS_NXDOMAIN, sim.delay_ms};
}

static struct reaction answers(void)
{
    return (struct reaction){DNS_NOERROR, sim.delay_ms};
}

static struct reaction fails(void)
{
    return (struct reaction){DNS_SERVFAIL, sim.delay_ms};
}

static struct reaction is_silent(void)
{
    return (struct reaction){SILENT, TIMEOUT_MS};
}

static struct reaction has_some_cached(void)
{
    return below(5) == 0 ? (struct reaction){DNS_NOERROR, 1} : denies();
}

static struct reaction is_a_fifth_lame(void)
{
    return below(5) == 0 ? is_silent() : denies();
}

static struct reaction is_half_lame(void)
{
    return below(2) == 0 ? is_silent() : denies();
}

/* It serves 200 a second, in turn. */
static struct reaction queues(void)
{
    if (sim.busy_until > sim.ms + TIMEOUT_MS)
        return is_silent();
    sim.busy_until = (unsigned)later(sim.busy_until, sim.ms) + 5;
    return (struct reaction){DNS_NXDOMAIN, sim.busy_until - sim.ms};
}

static void end_in(struct query *query, unsigned ms)
{
    list_remove(&query->link);
    list_append(&sim.slots[(sim.ms + ms) % SLOTS], &query->link);
}

static void proceed(struct flood_ticket *ticket, bool may_ask)
{
    struct query *query = CONTAINER_OF(ticket, struct query, ticket);
    struct stream *stream = query->stream;
    struct reaction reaction = may_ask ? stream->upstream() : is_silent();

    query->rcode = reaction.rcode;
    stream->in_flight++;
    stream->peak = (unsigned)later(stream->peak, stream->in_flight);
    end_in(query, reaction.ms);
}

static void make_name(char *name, const char *pattern)
{
    for (; *pattern != '\0'; pattern++) {
        if (*pattern == '#' || *pattern == '*')
            name += snprintf(name, 11, "%u", *pattern == '#' ? below(256) : sim.serial++);
        else if (*pattern == '?')
            *name++ = "0123456789abcdef"[below(16)];
        else
            *name++ = *pattern;
    }
}

static union address host(unsigned number)
{
    return (union address){.v4 = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(number)}};
}

static void ask(struct stream *stream)
{
    struct query *query = calloc(1, sizeof *query);
    union address client = host(stream->host != 0 ? stream->host : below(1 << 24));
    struct name name;

    assert_non_null(query);
    query->stream = stream;
    list_init(&query->link);
    make_name(query->name, stream->pattern);
    assert_null(name_from_text(&name, query->name));
    enum flood_admission admission =
        flood_admit(sim.guard, &query->ticket, &(struct flood_query){&name, 1, &client, false});

    stream->held += admission != FLOOD_GO;
    stream->lost += admission == FLOOD_FULL;
    if (admission == FLOOD_GO)
        proceed(&query->ticket, true);
    else if (admission == FLOOD_WAIT)
        end_in(query, TIMEOUT_MS);
    else
        free(query);
}

static void respond(struct query *query)
{
    static struct packet response;
    char text[NAME_TEXT_SIZE];
    char soa[NAME_TEXT_SIZE + 64];
    struct name zone;

    packet_begin(&response, (uint16_t)(DNS_FLAG_QR | query->rcode), query->name, DNS_TYPE_A);
    packet_parse(&response);
    if (query->stream->soa_labels > 0) {
        name_ancestor(&zone, &response.message.name, query->stream->soa_labels);
        snprintf(soa, sizeof soa, "%s. 60 IN SOA a. b. 1 1 1 1 1", name_to_text(zone.wire, text));
        packet_add(&response, DNS_AUTHORITY, soa);
        packet_parse(&response);
    }
    flood_answered(sim.guard, &query->ticket, &response.message);
}

static void end_all_in(struct list *slot)
{
    for (struct list *link; (link = list_pop(slot)) != NULL;) {
        struct query *query = CONTAINER_OF(link, struct query, link);
        bool has_waited = query->ticket.awaited != NULL;

        query->stream->lost += has_waited;
        query->stream->in_flight -= !has_waited;
        if (has_waited || query->rcode == SILENT)
            flood_return(sim.guard, &query->ticket, has_waited ? OUTCOME_NONE : OUTCOME_BAD);
        else
            respond(query);
        free(query);
    }
}

/* The streams' figures are those of this run alone. */
static void run(unsigned seconds)
{
    for (struct stream *stream = sim.streams; stream < sim.streams + STREAMS; stream++) {
        stream->held = stream->lost = 0;
        stream->peak = stream->in_flight;
    }
    for (unsigned end = sim.ms + 1000 * seconds; sim.ms < end; sim.ms++) {
        sim.loop.now = SECOND + sim.ms * MILLISECOND;
        end_all_in(&sim.slots[sim.ms % SLOTS]);
        loop_run_tasks(&sim.loop);
        for (struct stream *stream = sim.streams; stream < sim.streams + STREAMS; stream++) {
            for (unsigned i = sim.ms * stream->rate / 1000; i < (sim.ms + 1) * stream->rate / 1000;
                 i++)
                ask(stream);
        }
    }
}

static int tear_down(void **state)
{
    (void)state;
    if (sim.guard == NULL)
        return 0;
    flood_guard_close(sim.guard);
    for (size_t i = 0; i < SLOTS; i++)
        end_all_in(&sim.slots[i]);
    flood_guard_free(sim.guard);
    loop_destroy(&sim.loop);
    sim.guard = NULL;
    return 0;
}

static struct stream *add(unsigned index, const char *pattern, unsigned rate,
                          struct reaction (*upstream)(void))
{
    sim.streams[index] =
        (struct stream){.pattern = pattern, .rate = rate, .upstream = upstream, .host = index + 1};
    return &sim.streams[index];
}

static struct stream *start(unsigned delay_ms, const char *pattern, unsigned rate,
                            struct reaction (*upstream)(void))
{
    tear_down(NULL);
    memset(&sim, 0, sizeof sim);
    assert_true(loop_init(&sim.loop));
    for (size_t i = 0; i < SLOTS; i++)
        list_init(&sim.slots[i]);
    sim.guard = flood_guard_new(&sim.loop, proceed);
    flood_guard_limit(sim.guard, LIMIT);
    sim.delay_ms = delay_ms;
    return add(0, pattern, rate, upstream);
}

static void nothing_waits_while_the_upstream_keeps_up(void **state)
{
    static const char *const patterns[] = {"#.#.#.10.in-addr.arpa", "#.#.#.#.bl.example",
                                           "site*.co.uk", "r*.victim.example"};
    static struct reaction (*const upstreams[])(void) = {denies, has_some_cached, is_a_fifth_lame};
    static const unsigned delays[] = {1, 300, 700};

    (void)state;
    for (size_t i = 0; i < 36; i++) {
        struct stream *monitor = start(delays[i % 3], patterns[i / 9], 1000, upstreams[i / 3 % 3]);
        run(12);
        assert_int_equal(monitor->held, 0);
    }
}

static void a_path_that_becomes_far_is_no_suffering(void **state)
{
    struct stream *monitor = start(1, "r*.victim.example", 2000, denies);

    (void)state;
    run(3);
    sim.delay_ms = 700;
    run(10);
    assert_int_equal(monitor->held, 0);
}

static void a_suffering_zone_is_limited_and_its_bystander_is_not(void **state)
{
    static struct reaction (*const upstreams[])(void) = {is_silent, fails, is_half_lame, queues};
    static const char *const patterns[] = {"r*.victim.example", "r*.victim.co.uk",
                                           "#.#.#.10.in-addr.arpa",
                                           "?.?.?.?.?.?.?.?.8.b.d.0.1.0.0.2.ip6.arpa"};

    (void)state;
    for (size_t i = 0; i < 16; i++) {
        struct stream *flood = start(300, patterns[i / 4], 1000, upstreams[i % 4]);
        struct stream *bystander = add(1, patterns[i / 4], 40, answers);
        run(12);
        assert_int_equal(bystander->held, 0);
        run(5);
        assert_int_equal(bystander->held, 0);
        /* The last two earn some slots with the answers that they still give. */
        assert_in_range(flood->peak, LIMIT, i % 4 < 2 ? LIMIT : 3 * LIMIT);
    }
}

static void a_long_good_past_does_not_hide_a_flood(void **state)
{
    struct stream *flood = start(20, "r*.victim.example", 1000, denies);

    (void)state;
    run(20);
    flood->upstream = is_silent;
    run(4);
    assert_in_range(flood->peak, LIMIT, 2500);
}

static void answers_that_slow_down_are_suffering(void **state)
{
    struct stream *flood = start(20, "r*.victim.example", 1000, denies);

    (void)state;
    run(2);
    sim.delay_ms = 2500;
    run(6);
    run(4);
    assert_int_equal(flood->peak, LIMIT);
}

static void a_flood_from_countless_addresses_is_limited_too(void **state)
{
    struct stream *flood = start(0, "r*.victim.example", 300, is_silent);

    (void)state;
    flood->host = 0;
    run(10);
    run(10);
    assert_in_range(flood->peak, LIMIT, LIMIT + LIMIT / 2);
}

/* One address asks in both, as a second forwarder does. */
static void the_zone_next_to_a_suffering_one_is_not_limited(void **state)
{
    static const char *const pairs[][2] = {{"r*.victim.co.uk", "www.site*.co.uk"},
                                           {"r*.victim.host.example", "www.site*.host.example"},
                                           {"#.#.7.10.in-addr.arpa", "#.#.8.10.in-addr.arpa"},
                                           {"site*.co.uk", "www.site*.co.uk"}};

    (void)state;
    for (size_t i = 0; i < 8; i++) {
        struct stream *flood = start(300, pairs[i / 2][0], 500, i % 2 == 0 ? is_silent : fails);
        struct stream *neighbour = add(1, pairs[i / 2][1], 300, denies);
        neighbour->host = flood->host;
        run(15);
        assert_int_equal(neighbour->held, 0);
        assert_int_equal(flood->held > 0, i / 2 < 3);
    }
}

static void denials_from_many_zones_clear_the_suffix_above_them(void **state)
{
    struct stream *monitor = start(300, "#.#.#.10.in-addr.arpa", 500, is_half_lame);

    (void)state;
    monitor->soa_labels = 5;
    run(20);
    assert_int_equal(monitor->held, 0);
}

static void a_zone_that_recovers_gets_its_slots_back(void **state)
{
    struct stream *monitor = start(700, "#.#.#.#.bl.example", 300, denies);

    (void)state;
    run(5);
    monitor->upstream = is_silent;
    run(6);
    assert_true(monitor->held > 0);
    monitor->upstream = denies;
    run(12);
    run(5);
    assert_int_equal(monitor->held, 0);
}

static unsigned take(struct client_quota *quota, unsigned number, unsigned wanted)
{
    union address client = host(number);
    unsigned taken = 0;

    while (taken < wanted && client_quota_take(quota, &client) != QUOTA_DENIED)
        taken++;
    return taken;
}

static void the_quota_denies_the_heaviest_client_first(void **state)
{
    struct client_quota quota;

    (void)state;
    client_quota_init(&quota);
    quota.key.words[0] = UINT64_C(0x9e3779b97f4a7c15);
    assert_int_equal(take(&quota, 1, 20000), 8192);
    assert_int_equal(take(&quota, 2, 2000), 2000);
    assert_int_equal(take(&quota, 1, 1), 0);
    for (unsigned i = 3; i < 30; i++)
        assert_true(take(&quota, i, 20000) >= 128);
    assert_int_equal(take(&quota, 30, 20000), 128);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(nothing_waits_while_the_upstream_keeps_up, tear_down),
        cmocka_unit_test_teardown(a_path_that_becomes_far_is_no_suffering, tear_down),
        cmocka_unit_test_teardown(a_suffering_zone_is_limited_and_its_bystander_is_not, tear_down),
        cmocka_unit_test_teardown(a_long_good_past_does_not_hide_a_flood, tear_down),
        cmocka_unit_test_teardown(answers_that_slow_down_are_suffering, tear_down),
        cmocka_unit_test_teardown(a_flood_from_countless_addresses_is_limited_too, tear_down),
        cmocka_unit_test_teardown(the_zone_next_to_a_suffering_one_is_not_limited, tear_down),
        cmocka_unit_test_teardown(denials_from_many_zones_clear_the_suffix_above_them, tear_down),
        cmocka_unit_test_teardown(a_zone_that_recovers_gets_its_slots_back, tear_down),
        cmocka_unit_test_teardown(the_quota_denies_the_heaviest_client_first, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
