#include "../packet.h"

#include "dnsweir/dnssec/denial.h"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

enum { RANGES_MAX = 16, HASHES_AMPLE = 1000, HASH_TEXT_SIZE = 33 };

/* The records that a proof may use. */
static struct {
    struct name zone;
    struct packet packet;
    struct nsec_range_reading readings[RANGES_MAX];
    size_t count;
    bool is_hashed;
    const struct nsec_range *withheld;
    int hashes_left;
} chain;

static void begin_chain(const char *zone)
{
    memset(&chain, 0, sizeof chain);
    chain.zone = name_of(zone);
    chain.hashes_left = HASHES_AMPLE;
    packet_begin(&chain.packet, DNS_FLAG_QR, zone, DNS_TYPE_A);
}

/* NULL if nsec_range_read refuses it. */
static const struct nsec_range *add(const char *text)
{
    struct packet *packet = &chain.packet;
    size_t at = packet->out.size;
    struct name owner;

    assert_true(chain.count < RANGES_MAX);
    packet_add(packet, DNS_AUTHORITY, text);
    struct record record = record_read(&(struct reader){packet->wire, packet->out.size, at, false});
    assert_true(name_from_wire(&owner, packet->wire, packet->out.size, &at));
    if (!nsec_range_read(&chain.readings[chain.count], packet->wire, &record, &owner, &chain.zone))
        return NULL;
    chain.is_hashed = record.type == DNS_TYPE_NSEC3;
    return &chain.readings[chain.count++].range;
}

static const struct nsec_range *find(const void *ranges, struct canonical_position position)
{
    const struct nsec_range_reading *readings = ranges;

    for (size_t i = 0; i < chain.count; i++) {
        if (&readings[i].range != chain.withheld && nsec_range_holds(&readings[i].range, position))
            return &readings[i].range;
    }
    return NULL;
}

static const struct denial *denial(void)
{
    static struct denial made;

    made = (struct denial){&chain.zone, chain.is_hashed ? &chain.readings[0].parameters : NULL,
                           find, chain.readings, &chain.hashes_left};
    return &made;
}

static struct proof prove(const char *name, uint16_t type)
{
    return denial_prove(denial(), NAME(name), type);
}

static enum proof_kind kind_for(const char *name, uint16_t type)
{
    return prove(name, type).kind;
}

/* One zone, in canonical order. A name without types is an empty non-terminal. */
static const struct node {
    const char *name;
    const char *types;
} nodes[] = {
    {"example.", "NS SOA MX RRSIG DNSKEY"},
    {"alias.example.", "CNAME RRSIG"},
    {"c.example.", ""},
    {"*.c.example.", "CNAME RRSIG"},
    {"dname.example.", "A DNAME RRSIG"},
    {"empty.example.", ""},
    {"x.empty.example.", "A RRSIG"},
    {"host.example.", "A RRSIG CAA"},
    {"signed.example.", "NS DS RRSIG"},
    {"unsigned.example.", "NS"},
    {"v.example.", ""},
    {"*.v.example.", ""},
    {"x.*.v.example.", "A RRSIG"},
    {"w.example.", ""},
    {"*.w.example.", "MX RRSIG"},
    {"x.w.example.", "A RRSIG"},
};

static void chain_with_nsec(void)
{
    const char *next = nodes[0].name;
    char text[256];

    begin_chain("example");
    for (size_t i = COUNT_OF(nodes); i-- > 0;) {
        if (*nodes[i].types == '\0')
            continue;
        snprintf(text, sizeof text, "%s 60 NSEC %s %s NSEC", nodes[i].name, next, nodes[i].types);
        assert_non_null(add(text));
        next = nodes[i].name;
    }
}

struct hashed_node {
    char hash[HASH_TEXT_SIZE];
    const char *types;
};

static int compare_hashes(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void chain_with_nsec3(bool opt_out)
{
    struct hashed_node hashed[COUNT_OF(nodes)];
    size_t count = 0;
    char text[256];

    for (size_t i = 0; i < COUNT_OF(nodes); i++) {
        if (opt_out && strcmp(nodes[i].types, "NS") == 0)
            continue;
        ldns_rdf *name = ldns_dname_new_frm_str(nodes[i].name);
        ldns_rdf *hash = ldns_nsec3_hash_name(name, 1, 2, 1, (const uint8_t *)"\xab");
        hashed[count] = (struct hashed_node){.types = nodes[i].types};
        memcpy(hashed[count++].hash, ldns_rdf_data(hash) + 1, HASH_TEXT_SIZE - 1);
        ldns_rdf_deep_free(name);
        ldns_rdf_deep_free(hash);
    }
    qsort(hashed, count, sizeof *hashed, compare_hashes);
    begin_chain("example");
    for (size_t i = 0; i < count; i++) {
        snprintf(text, sizeof text, "%.32s.example. 60 NSEC3 1 %d 2 ab %.32s %s", hashed[i].hash,
                 opt_out, hashed[(i + 1) % count].hash, hashed[i].types);
        assert_non_null(add(text));
    }
}

/* Both kinds of record must prove the same of the same zone. */
static void expect(const char *name, uint16_t type, enum proof_kind kind)
{
    chain_with_nsec();
    if (kind_for(name, type) != kind)
        fail_msg("NSEC, %s, type %u: %d, not %d", name, type, kind_for(name, type), kind);
    chain_with_nsec3(false);
    if (kind_for(name, type) != kind)
        fail_msg("NSEC3, %s, type %u: %d, not %d", name, type, kind_for(name, type), kind);
}

static void expect_ascending(const char *const *names, size_t count)
{
    uint8_t a[POSITION_SIZE_MAX];
    uint8_t b[POSITION_SIZE_MAX];

    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < count; j++) {
            int order = position_compare(position_of_name(a, NAME(names[i])),
                                         position_of_name(b, NAME(names[j])));
            assert_int_equal(order < 0, i < j);
            assert_int_equal(order > 0, i > j);
        }
    }
}

static void names_sort_as_in_rfc_4034(void **state)
{
    const char *const names[] = {"example",         "a.example",      "yljkjljk.a.example",
                                 "Z.a.example",     "zABC.a.EXAMPLE", "z.example",
                                 "\\001.z.example", "*.z.example",    "\\200.z.example"};

    (void)state;
    expect_ascending(names, COUNT_OF(names));
}

static void low_bytes_are_not_taken_for_the_end_of_a_label(void **state)
{
    const char *const names[] = {".",     "\\000",      "\\255.\\000", "\\000\\000", "\\000\\255",
                                 "\\001", "\\001\\001", "\\002",       "a",          "\\000.a",
                                 "b.a",   "a\\000",     "a\\000b",     "a\\001",     "_.z",
                                 "A.z",   "\\255"};

    (void)state;
    expect_ascending(names, COUNT_OF(names));
}

static void the_longest_position_fits(void **state)
{
    uint8_t wire[DNS_NAME_MAX] = {[0] = 63, [64] = 63, [128] = 63, [192] = 61};
    uint8_t bytes[POSITION_SIZE_MAX];
    struct name name;

    (void)state;
    assert_true(name_from_wire(&name, wire, sizeof wire, &(size_t){0}));
    assert_in_range(position_of_name(bytes, &name).size, DNS_NAME_MAX, POSITION_SIZE_MAX);
}

static void hashes_are_those_of_rfc_5155(void **state)
{
    static const char *const vectors[][2] = {
        {"example", "0p9mhaveqvm6t7vbl5lop2u3t2rp3tom"},
        {"a.example", "35mthgpgcu1qg68fab165klnsnk3dpvl"},
        {"ai.example", "gjeqe526plbf1g8mklp59enfd789njgi"},
        {"ns1.example", "2t7b4g4vsa5smi47k61mv5bv1a22bojr"},
        {"ns2.example", "q04jkcevqvmu85r014c7dkba38o0ji5r"},
        {"w.example", "k8udemvp1j2f7eg6jebps17vp3n8i58h"},
        {"*.w.example", "r53bq7cc2uvmubfu5ocmm6pers9tk9en"},
        {"x.w.example", "b4um86eghhds6nea196smvmlo4ors995"},
        {"y.w.example", "ji6neoaepv8b5o6k4ev33abha8ht9fgc"},
        {"x.y.w.example", "2vptu5timamqttgl4luu9kg21e0aor3s"},
        {"XX.Example", "T644EBQK9BIBCNA874GIVR6JOJ62MLHV"},
    };
    const struct nsec3_parameters parameters = {12, 4, {0xaa, 0xbb, 0xcc, 0xdd}};
    uint8_t hash[NSEC3_HASH_SIZE];
    char text[256];

    (void)state;
    begin_chain("example");
    for (size_t i = 0; i < COUNT_OF(vectors); i++) {
        snprintf(text, sizeof text, "%s.example. 60 NSEC3 1 0 12 aabbccdd %s A", vectors[i][1],
                 vectors[i][1]);
        assert_non_null(add(text));
        assert_true(nsec3_hash(hash, NAME(vectors[i][0]), &parameters));
        assert_memory_equal(chain.readings[i].range.next.bytes, hash, sizeof hash);
        assert_memory_equal(chain.readings[i].range.owner.bytes, hash, sizeof hash);
        assert_true(nsec3_parameters_equal(&chain.readings[i].parameters, &parameters));
    }
}

static void parameters_differ_by_iterations_and_salt(void **state)
{
    const struct nsec3_parameters base = {1, 2, {7, 8}};

    (void)state;
    assert_true(nsec3_parameters_equal(&base, &(struct nsec3_parameters){1, 2, {7, 8, 9}}));
    assert_false(nsec3_parameters_equal(&base, &(struct nsec3_parameters){257, 2, {7, 8}}));
    assert_false(nsec3_parameters_equal(&base, &(struct nsec3_parameters){1, 3, {7, 8}}));
    assert_false(nsec3_parameters_equal(&base, &(struct nsec3_parameters){1, 2, {7, 9}}));
}

static void a_name_that_is_not_there_is_denied(void **state)
{
    (void)state;
    expect("b.example", DNS_TYPE_A, PROOF_NO_NAME);
    expect("a.b.b.example", DNS_TYPE_DS, PROOF_NO_NAME);
    expect("*.example", DNS_TYPE_A, PROOF_NO_NAME);
    expect("below.host.example", DNS_TYPE_A, PROOF_NO_NAME);
    expect("below.alias.example", DNS_TYPE_A, PROOF_NO_NAME);
    expect("zzz.example", DNS_TYPE_A, PROOF_NO_NAME);
}

static void each_cited_record_is_needed(void **state)
{
    (void)state;
    for (int is_hashed = 0; is_hashed <= 1; is_hashed++) {
        is_hashed ? chain_with_nsec3(false) : chain_with_nsec();
        struct proof proof = prove("a.y.empty.example", DNS_TYPE_A);
        assert_int_equal(proof.kind, PROOF_NO_NAME);
        assert_int_equal(proof.encloser_labels, 2);
        assert_in_range(proof.range_count, 2, PROOF_RANGES_MAX);
        for (size_t i = 0; i < proof.range_count; i++) {
            chain.withheld = proof.ranges[i];
            assert_int_not_equal(kind_for("a.y.empty.example", DNS_TYPE_A), PROOF_NO_NAME);
        }
    }
}

static void a_type_is_denied_unless_its_bit_is_set(void **state)
{
    (void)state;
    expect("host.example", DNS_TYPE_AAAA, PROOF_NO_DATA);
    expect("host.example", DNS_TYPE_DS, PROOF_NO_DATA);
    expect("host.example", 256, PROOF_NO_DATA);
    expect("host.example", 513, PROOF_NO_DATA);
    expect("host.example", UINT16_MAX, PROOF_NO_DATA);
    expect("host.example", DNS_TYPE_A, PROOF_NONE);
    expect("host.example", 257, PROOF_NONE);
    expect("host.example", DNS_TYPE_ANY, PROOF_NONE);
    expect("example", DNS_TYPE_A, PROOF_NO_DATA);
}

static void any_is_not_denied_where_only_a_high_type_exists(void **state)
{
    (void)state;
    begin_chain("example");
    assert_non_null(add("a.example. 60 NSEC b.example. RRSIG NSEC CAA"));
    assert_int_equal(kind_for("a.example", DNS_TYPE_ANY), PROOF_NONE);
}

static void an_alias_denies_no_type(void **state)
{
    (void)state;
    expect("alias.example", DNS_TYPE_A, PROOF_NONE);
    expect("alias.example", DNS_TYPE_CNAME, PROOF_NONE);
    expect("alias.example", DNS_TYPE_DS, PROOF_NONE);
    expect("any.c.example", DNS_TYPE_A, PROOF_NO_MATCH);
}

static void an_empty_non_terminal_exists_without_data(void **state)
{
    (void)state;
    expect("empty.example", DNS_TYPE_A, PROOF_NO_DATA);
    expect("empty.example", DNS_TYPE_ANY, PROOF_NO_DATA);
    expect("w.example", TYPE_MX, PROOF_NO_DATA);
    expect("a.empty.example", DNS_TYPE_A, PROOF_NO_NAME);
    expect("empt.example", DNS_TYPE_A, PROOF_NO_NAME);
    /* RFC 4592 section 2.2.1: a wildcard may be one too. */
    expect("a.v.example", DNS_TYPE_A, PROOF_NO_DATA);
}

static void a_wildcard_answers_only_below_the_closest_encloser(void **state)
{
    (void)state;
    expect("a.w.example", TYPE_MX, PROOF_NO_MATCH);
    expect("a.b.w.example", TYPE_MX, PROOF_NO_MATCH);
    expect("a.w.example", DNS_TYPE_A, PROOF_NO_DATA);
    expect("x.w.example", TYPE_MX, PROOF_NO_DATA);
    expect("a.x.w.example", TYPE_MX, PROOF_NO_NAME);
    expect("a.*.w.example", TYPE_MX, PROOF_NO_NAME);
    expect("*.w.example", TYPE_MX, PROOF_NONE);
}

static void an_expansion_is_proved_for_the_right_wildcard_alone(void **state)
{
    (void)state;
    for (int is_hashed = 0; is_hashed <= 1; is_hashed++) {
        is_hashed ? chain_with_nsec3(false) : chain_with_nsec();
        assert_int_equal(denial_prove_expansion(denial(), NAME("a.b.w.example"), 2).kind,
                         PROOF_NO_MATCH);
        assert_int_equal(denial_prove_expansion(denial(), NAME("a.b.w.example"), 1).kind,
                         PROOF_NONE);
        assert_int_equal(denial_prove_expansion(denial(), NAME("x.w.example"), 2).kind, PROOF_NONE);
        assert_int_equal(denial_prove_expansion(denial(), NAME("a.x.w.example"), 2).kind,
                         PROOF_NONE);
        assert_int_equal(denial_prove_expansion(denial(), NAME("empty.example"), 1).kind,
                         PROOF_NONE);
        assert_int_equal(denial_find_expansion(denial(), NAME("a.b.w.example")).encloser_labels, 2);
        assert_int_equal(denial_find_expansion(denial(), NAME("x.w.example")).kind, PROOF_NONE);
    }
}

static void a_delegation_denies_only_its_ds(void **state)
{
    (void)state;
    expect("unsigned.example", DNS_TYPE_DS, PROOF_NO_DATA);
    expect("signed.example", DNS_TYPE_DS, PROOF_NONE);
    expect("unsigned.example", DNS_TYPE_A, PROOF_NONE);
    expect("a.unsigned.example", DNS_TYPE_A, PROOF_NONE);
    expect("a.b.signed.example", DNS_TYPE_DS, PROOF_NONE);
    expect("signed0.example", DNS_TYPE_A, PROOF_NO_NAME);
}

static void no_zone_but_the_root_denies_its_own_ds(void **state)
{
    (void)state;
    expect("example", DNS_TYPE_DS, PROOF_NONE);
    begin_chain(".");
    assert_non_null(add(". 60 NSEC aaa. NS SOA"));
    assert_int_equal(kind_for(".", DNS_TYPE_DS), PROOF_NO_DATA);
    assert_int_equal(kind_for("aa", DNS_TYPE_A), PROOF_NO_NAME);
}

static void a_dname_denies_nothing_below_it(void **state)
{
    (void)state;
    expect("a.dname.example", DNS_TYPE_A, PROOF_NONE);
    expect("dname.example", DNS_TYPE_AAAA, PROOF_NO_DATA);
    expect("dname0.example", DNS_TYPE_A, PROOF_NO_NAME);
}

static void opt_out_marks_only_proofs_that_rest_on_a_gap(void **state)
{
    (void)state;
    chain_with_nsec3(true);
    assert_true(prove("unsigned.example", DNS_TYPE_DS).opt_out);
    assert_true(prove("a.unsigned.example", DNS_TYPE_A).opt_out);
    assert_true(denial_prove_expansion(denial(), NAME("a.w.example"), 2).opt_out);
    assert_int_equal(kind_for("host.example", TYPE_MX), PROOF_NO_DATA);
    assert_false(prove("host.example", TYPE_MX).opt_out);
    chain_with_nsec3(false);
    assert_false(prove("b.example", DNS_TYPE_A).opt_out);
}

static bool holds_hashes_of(const struct nsec_range *range, uint8_t byte)
{
    uint8_t hash[NSEC3_HASH_SIZE];

    memset(hash, byte, sizeof hash);
    return nsec_range_holds(range, (struct canonical_position){hash, sizeof hash});
}

static void the_last_range_wraps_to_the_first_name(void **state)
{
    (void)state;
    begin_chain("example");
    /* From bytes of 0xee to bytes of 0x11. */
    const struct nsec_range *last =
        add("trnetrnetrnetrnetrnetrnetrnetrne.example. 60 NSEC3 1 0 0 - "
            "248h248h248h248h248h248h248h248h A");
    assert_true(nsec_range_wraps(last));
    for (unsigned byte = 0; byte <= UINT8_MAX; byte++)
        assert_int_equal(holds_hashes_of(last, (uint8_t)byte), byte >= 0xee || byte < 0x11);

    begin_chain("example");
    assert_non_null(add("m.example. 60 NSEC example. A"));
    assert_int_equal(kind_for("z.example", DNS_TYPE_A), PROOF_NO_MATCH);
    assert_int_equal(kind_for("a.example", DNS_TYPE_A), PROOF_NONE);
    assert_int_equal(kind_for("example", DNS_TYPE_A), PROOF_NONE);
}

static void compact_denial_speaks_for_one_name(void **state)
{
    (void)state;
    begin_chain("example");
    assert_true(nsec_range_is_made_up(add("a.example. 60 NSEC \\000.a.example. RRSIG NSEC TYPE128"),
                                      false));
    assert_int_equal(kind_for("a.example", DNS_TYPE_A), PROOF_NO_DATA);
    assert_int_equal(kind_for("a.example", DNS_TYPE_ANY), PROOF_NO_DATA);
    assert_int_equal(kind_for("x.a.example", DNS_TYPE_A), PROOF_NONE);
    assert_true(nsec_range_is_made_up(add("b.example. 60 NSEC \\000.b.example. A"), false));
    assert_false(nsec_range_is_made_up(add("c.example. 60 NSEC \\001.c.example. A"), false));
    assert_false(nsec_range_is_made_up(add("d.example. 60 NSEC ab.d.example. A"), false));
    assert_true(
        nsec_range_is_made_up(add("248h248h248h248h248h248h248h248h.example. 60 NSEC3 1 0 0 - "
                                  "248h248h248h248h248h248h248h248i A"),
                              true));
    assert_false(
        nsec_range_is_made_up(add("248h248h248h248h248h248h248h248h.example. 60 NSEC3 1 0 0 - "
                                  "248h248h248h248h248h248h248h248h A"),
                              true));
}

static void hashes_are_counted_and_long_names_cost_no_more(void **state)
{
    const char *name = "a.b.c.d.e.f.g.h.i.j.k.l.m.n.o.p.example";

    (void)state;
    chain_with_nsec3(false);
    /* The name, the apex, the next closer name and the wildcard. */
    for (int budget = 0; budget <= 4; budget++) {
        chain.hashes_left = budget;
        assert_int_equal(kind_for(name, DNS_TYPE_A) == PROOF_NO_NAME, budget == 4);
        assert_int_equal(chain.hashes_left < 0, budget < 4);
    }
    chain_with_nsec();
    chain.hashes_left = 0;
    assert_int_equal(kind_for(name, DNS_TYPE_A), PROOF_NO_NAME);
    assert_int_equal(chain.hashes_left, 0);
}

static void records_of_another_zone_or_kind_are_refused(void **state)
{
    (void)state;
    begin_chain("example");
    assert_null(add("a.other. 60 NSEC b.example. A"));
    assert_null(add("a.example. 60 NSEC b.other. A"));
    assert_null(add("b.example. 60 NSEC a.example. A"));
    assert_null(add("b.example. 60 NSEC b.example. A"));
#define HASH "248h248h248h248h248h248h248h248h"
    assert_non_null(add(HASH ".example. 60 NSEC3 1 1 0 - " HASH " A"));
    assert_null(add(HASH ".example. 60 NSEC3 2 0 0 - " HASH " A"));
    assert_null(add(HASH ".example. 60 NSEC3 1 2 0 - " HASH " A"));
    assert_null(add(HASH ".example. 60 NSEC3 1 0 0 - 248h248h A"));
    assert_null(add(HASH ".sub.example. 60 NSEC3 1 0 0 - " HASH " A"));
    assert_null(add(HASH "0.example. 60 NSEC3 1 0 0 - " HASH " A"));
    assert_null(add("w48h248h248h248h248h248h248h248h.example. 60 NSEC3 1 0 0 - " HASH " A"));
    assert_null(add("\\00048h248h248h248h248h248h248h248h.example. 60 NSEC3 1 0 0 - " HASH " A"));
}

/* The data gets a block of its own size, so that a sanitizer sees a read beyond it. */
static bool reads(uint16_t type, const char *data, size_t size)
{
    struct nsec_range_reading reading;
    uint8_t *wire = malloc(1 + size);
    const struct record record = {.data = 1, .end = 1 + size, .type = type};

    assert_non_null(wire);
    memcpy(wire + 1, data, size);
    bool is_read = nsec_range_read(&reading, wire, &record, NAME(HASH), NAME("."));
    free(wire);
    return is_read;
}

#define READS_NSEC(data) reads(DNS_TYPE_NSEC, data, sizeof(data) - 1)

static void malformed_data_is_refused(void **state)
{
    static const char nsec[] = "\1z\0\0\2\100\1";
    static const char nsec3[] = "\1\0\0\0\2ab\24twenty bytes of hash\0\2\100\1";
    char wide[5 + 33] = "\1z\0\0\41";

    (void)state;
    /* Each may end only before its bitmap of four bytes, or after it. */
    for (size_t size = 0; size < sizeof nsec; size++)
        assert_int_equal(reads(DNS_TYPE_NSEC, nsec, size), size == 3 || size == 7);
    for (size_t size = 0; size < sizeof nsec3; size++)
        assert_int_equal(reads(DNS_TYPE_NSEC3, nsec3, size), size == 28 || size == 32);
    assert_true(READS_NSEC("\1z\0\0\1\100\1\1\100"));
    assert_false(READS_NSEC("\1z\0\1\1\100\0\1\100"));
    assert_false(READS_NSEC("\1z\0\0\1\100\0\1\100"));
    assert_false(READS_NSEC("\1z\300\0\0\1\100"));
    assert_false(reads(DNS_TYPE_NSEC, wide, sizeof wide));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_sort_as_in_rfc_4034),
        cmocka_unit_test(low_bytes_are_not_taken_for_the_end_of_a_label),
        cmocka_unit_test(the_longest_position_fits),
        cmocka_unit_test(hashes_are_those_of_rfc_5155),
        cmocka_unit_test(parameters_differ_by_iterations_and_salt),
        cmocka_unit_test(a_name_that_is_not_there_is_denied),
        cmocka_unit_test(each_cited_record_is_needed),
        cmocka_unit_test(a_type_is_denied_unless_its_bit_is_set),
        cmocka_unit_test(any_is_not_denied_where_only_a_high_type_exists),
        cmocka_unit_test(an_alias_denies_no_type),
        cmocka_unit_test(an_empty_non_terminal_exists_without_data),
        cmocka_unit_test(a_wildcard_answers_only_below_the_closest_encloser),
        cmocka_unit_test(an_expansion_is_proved_for_the_right_wildcard_alone),
        cmocka_unit_test(a_delegation_denies_only_its_ds),
        cmocka_unit_test(no_zone_but_the_root_denies_its_own_ds),
        cmocka_unit_test(a_dname_denies_nothing_below_it),
        cmocka_unit_test(opt_out_marks_only_proofs_that_rest_on_a_gap),
        cmocka_unit_test(the_last_range_wraps_to_the_first_name),
        cmocka_unit_test(compact_denial_speaks_for_one_name),
        cmocka_unit_test(hashes_are_counted_and_long_names_cost_no_more),
        cmocka_unit_test(records_of_another_zone_or_kind_are_refused),
        cmocka_unit_test(malformed_data_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
