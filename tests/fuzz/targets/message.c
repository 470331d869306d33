/* Each step is a DNS message. However it is rewritten, it must parse to the same records. */
#include "../harness/fuzz.h"

#include "dnsweir/dns/address_records.h"
#include "dnsweir/dns/builder.h"
#include "dnsweir/dns/rotation.h"
#include "dnsweir/dns/rrset_view.h"
#include "dnsweir/dns/rrset_write.h"
#include "dnsweir/dns/service_binding.h"
#include "dnsweir/dns/transfer_end.h"
#include "dnsweir/qrp/signal.h"
#include "dnsweir/upstream/query.h"

/* Two names may be spelled out in a record's data. */
enum { DATA_MAX = DNS_MESSAGE_MAX + 2 * DNS_NAME_MAX };

void fuzz_setup(void)
{
}

static bool records_equal(const uint8_t *const wires[2], const struct record records[2])
{
    static uint8_t data[2][DATA_MAX];
    struct writer out[2] = {{data[0], DATA_MAX, 0, false}, {data[1], DATA_MAX, 0, false}};
    struct name owners[2];

    for (size_t i = 0; i < 2; i++) {
        REQUIRE(name_from_wire(&owners[i], wires[i], records[i].end, &(size_t){records[i].start}));
        record_write_canonical(&out[i], wires[i], &records[i]);
    }
    return name_equal(&owners[0], &owners[1]) && records[0].type == records[1].type &&
           records[0].class == records[1].class && out[0].size == out[1].size &&
           memcmp(data[0], data[1], out[0].size) == 0;
}

static bool is_stripped(const struct message *from, enum dns_section section, uint16_t type)
{
    bool is_asked_for = type == from->type || (type == DNS_TYPE_DS && from->type == DNS_TYPE_ANY);
    return type_is_dnssec(type) && !(section == DNS_ANSWER && is_asked_for);
}

/* Returns the copy, parsed. Only OPT may differ. */
static struct message require_same(const struct message *from, const uint8_t *wire, size_t size,
                                   bool strips)
{
    struct message copy;

    REQUIRE(message_parse(&copy, wire, size) && copy.end == size && !copy.opt_is_inside);
    REQUIRE(copy.flags == from->flags && copy.question_size == from->question_size);
    REQUIRE(memcmp(wire + DNS_HEADER_SIZE, from->wire + DNS_HEADER_SIZE, from->question_size) == 0);

    struct reader in[2] = {message_records(from), message_records(&copy)};
    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        unsigned kept = section == DNS_ADDITIONAL && copy.edns.present;
        for (unsigned i = 0; i < from->counts[section]; i++) {
            struct record records[2] = {record_read(&in[0])};
            if (records[0].type == DNS_TYPE_OPT ||
                (strips && is_stripped(from, section, records[0].type)))
                continue;
            records[1] = record_read(&in[1]);
            REQUIRE(!in[1].failed && records[0].ttl == records[1].ttl);
            REQUIRE(records_equal((const uint8_t *[]){from->wire, wire}, records));
            kept++;
        }
        REQUIRE(copy.counts[section] == kept);
    }
    return copy;
}

static void check_copy(const struct message *message, bool strips)
{
    static uint8_t wire[DNS_MESSAGE_MAX];
    struct writer out = {.wire = wire, .capacity = sizeof wire};

    message_copy_plain(&out, message, strips);
    if (out.failed)
        return;
    REQUIRE(!require_same(message, wire, out.size, strips).edns.present);

    struct writer tight = {.wire = exact_copy(wire, out.size - 1), .capacity = out.size - 1};
    message_copy_plain(&tight, message, strips);
    REQUIRE(tight.failed);
    free(tight.wire);
}

static void check_query(const struct message *message, uint8_t options)
{
    static uint8_t built[DNS_MESSAGE_MAX];
    static uint8_t wire[DNS_MESSAGE_MAX];
    struct query_options chosen = {.dnssec_ok = options & 1, .passed = {options & 2, options & 2}};
    struct query query;

    if (message->question_size == 0 || !query_build(&query, built, message, chosen))
        return;
    REQUIRE(query_equal(&query, &query));
    for (enum edns_mode mode = EDNS_MODE_FULL; mode <= EDNS_MODE_NONE; mode++) {
        size_t size = query_pad(&query, wire, query_render(&query, wire, ~message->id, mode));
        if (query_is_opaque(&query)) {
            REQUIRE(size == message->size && memcmp(wire + 2, message->wire + 2, size - 2) == 0);
            continue;
        }
        struct message sent = require_same(message, wire, size, false);
        REQUIRE(sent.edns.present == (mode != EDNS_MODE_NONE));
        REQUIRE(sent.edns.keepalive ==
                (mode == EDNS_MODE_FULL ? KEEPALIVE_EMPTY : KEEPALIVE_ABSENT));
        REQUIRE(!sent.edns.present || size % QUERY_PADDING_BLOCK == 0 ||
                size > DNS_MESSAGE_MAX - QUERY_PADDING_BLOCK);
        sent.flags |= DNS_FLAG_QR;
        REQUIRE(query_matches(&query, &sent));
    }
}

static void require_same_set(const struct rrset_view *from, const struct rrset *set,
                             struct rrset_view *copy)
{
    const struct rrset *twin = rrset_view_find(copy, set->section, &set->owner, set->type);

    REQUIRE(twin != NULL && twin->count == set->count && twin->ttl <= set->ttl);
    /* Several NSEC sets may have one owner, so each is compared only once. */
    copy->sets[twin - copy->sets].count = 0;
    struct rrset_cursor cursors[2] = {rrset_open(from, set, RRSET_RECORDS),
                                      rrset_open(copy, twin, RRSET_RECORDS)};
    for (struct record records[2]; rrset_next(&cursors[0], &records[0]);) {
        REQUIRE(rrset_next(&cursors[1], &records[1]));
        REQUIRE(
            records_equal((const uint8_t *[]){from->message->wire, copy->message->wire}, records));
    }
}

static void check_view(const struct message *message)
{
    static uint8_t wire[DNS_MESSAGE_MAX];
    static struct rrset_view views[2];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct message copy;

    if (message->question_size == 0 || message->class != DNS_CLASS_IN ||
        !rrset_view_read(&views[0], message))
        return;
    REQUIRE(rrset_view_ttl(&views[0]) <= TTL_CAP);
    rrset_view_write(&out, &views[0], message->flags);
    if (out.failed)
        return;
    REQUIRE(message_parse(&copy, wire, out.size) && copy.end == out.size);
    REQUIRE(rrset_view_read(&views[1], &copy));
    REQUIRE(name_equal(&views[0].end, &views[1].end));
    REQUIRE(views[0].has_data == views[1].has_data);
    RRSET_VIEW_FOR_EACH (set, &views[0]) {
        if (set->is_wanted && set->count > 0)
            require_same_set(&views[0], set, &views[1]);
    }
    rotate_addresses(wire, DNS_HEADER_SIZE + copy.question_size, message->id);
    REQUIRE(message_parse(&copy, wire, out.size) && rrset_view_read(&views[1], &copy));
    REQUIRE(name_equal(&views[0].end, &views[1].end));
}

static void check_binding(const struct message *message, const struct record *record)
{
    static uint8_t wire[DNS_MESSAGE_MAX];
    struct writer out = {.wire = wire, .capacity = sizeof wire};
    struct service_binding bindings[2];
    struct builder builder;
    struct message copy;

    if (!type_is_service_binding(record->type) ||
        !service_binding_read(&bindings[0], message->wire, record))
        return;
    builder_init_from(&builder, &out, message);
    service_binding_add_without(&builder, DNS_ANSWER, message->wire, record, 1U << HINT_IPV6);
    if (out.failed)
        return;
    REQUIRE(message_parse(&copy, wire, out.size));
    struct reader in = message_records(&copy);
    struct record shorter = record_read(&in);
    REQUIRE(service_binding_read(&bindings[1], wire, &shorter));
    REQUIRE(name_equal(&bindings[0].target, &bindings[1].target));
    REQUIRE(bindings[1].hints[HINT_IPV4].size == bindings[0].hints[HINT_IPV4].size);
    REQUIRE(bindings[1].hints[HINT_IPV6].size == 0);
}

static void check_name(const struct name *name)
{
    char text[NAME_TEXT_SIZE];
    struct name again;

    REQUIRE(name_from_text(&again, name_to_text(name->wire, text)) == NULL);
    REQUIRE(name_equal(name, &again));
    name_parent(&again, name);
    REQUIRE(name_within(name, &again));
}

static void check_readers(const struct message *message)
{
    struct reader in = message_records(message);
    struct qrp_announcement servers[2];

    REQUIRE(address_records_of(message).count <= ADDRESS_RECORDS_MAX);
    edns_filter_error(&message->edns);
    for (unsigned i = 0; i < message->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        check_binding(message, &record);
        size_t count = qrp_signal_read(in.wire + record.data, record.end - record.data,
                                       &message->name, servers, 2);
        while (count > 0)
            REQUIRE(name_within(&servers[--count].name, &message->name));
    }
}

void fuzz_one(const struct input *input)
{
    struct transfer_end end;
    bool is_transferring = false;
    struct message message;

    for (const struct step *step = input->steps; step < input->steps + input->count; step++) {
        if (step->size < DNS_HEADER_SIZE || !message_parse(&message, step->bytes, step->size))
            continue;
        REQUIRE(message.plain_end <= message.end && message.end <= step->size);
        check_name(&message.name);
        check_copy(&message, false);
        check_copy(&message, true);
        check_query(&message, step->options);
        check_view(&message);
        check_readers(&message);
        if (is_transferring) {
            is_transferring = !transfer_end_reached(&end, &message);
            REQUIRE(!is_transferring || (message.rcode == DNS_NOERROR && end.records > 0));
        } else if (message_is_transfer(&message)) {
            transfer_end_init(&end, &message);
            is_transferring = true;
        }
    }
}
