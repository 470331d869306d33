/* The stage that writes an answer anew without the records and hints that the policy forbids. */
#include "aliases.h"
#include "stages.h"

#include "dnsweir/dns/service_binding.h"

/* Returns the bit `1 << section` of each section in which a record must change. */
static unsigned find_changes(struct response_check *check)
{
    struct reader in = message_records(check->response);
    unsigned changed = 0;

    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < check->response->counts[section]; i++) {
            struct record record = record_reread(&in);
            changed |= response_check_record(check, section, &record) != 0 ? 1U << section : 0;
        }
    }
    return changed;
}

/* A signature of what has changed would only fail. */
static bool is_void(const uint8_t *wire, const struct record *record, bool is_section_changed)
{
    uint16_t covered = record_set_type(wire, record);

    if (record->type != DNS_TYPE_RRSIG)
        return record->type == DNS_TYPE_OPT || record_signs_transaction(wire, record);
    return is_section_changed && (type_is_address(covered) || type_is_service_binding(covered));
}

static void write_filtered(struct writer *out, struct response_check *check, unsigned changed,
                           bool is_opaque)
{
    struct reader in = message_records(check->response);
    struct builder builder;

    builder_init_from(&builder, out, check->response);
    /* Only a signature made an opaque response's AD the client's business. */
    if (is_opaque || (changed & 1U << DNS_ANSWER) != 0)
        patch16(out, HEADER_FLAGS, check->response->flags & ~(size_t)DNS_FLAG_AD);
    for (enum dns_section section = 0; section < DNS_SECTIONS; section++) {
        for (unsigned i = 0; i < check->response->counts[section]; i++) {
            struct record record = record_reread(&in);
            unsigned verdict = response_check_record(check, section, &record);
            if (verdict == RECORD_DROPPED ||
                is_void(in.wire, &record, (changed & 1U << section) != 0))
                continue;
            if (verdict == 0)
                builder_add(&builder, section, in.wire, &record);
            else
                service_binding_add_without(&builder, section, in.wire, &record, verdict);
        }
    }
}

static void filter(struct request *request, struct answer *answer)
{
    struct resolver *resolver = request->resolver;
    struct writer out = {.wire = resolver->reply, .capacity = sizeof resolver->reply};
    struct response_check check;
    struct name asked;

    aliases_begin_check(&check, request, answer, &asked);
    unsigned changed = find_changes(&check);
    if (changed == 0)
        return;
    write_filtered(&out, &check, changed, answer->relay.is_opaque);

    const struct edns edns = answer->response->edns;
    if (out.failed || !message_parse(&resolver->stored,
                                     memcpy(resolver->scratch, out.wire, out.size), out.size)) {
        answer_error(answer, request, DNS_SERVFAIL, EDE_OTHER, NULL);
        return;
    }
    resolver->stored.edns.options = edns.options;
    resolver->stored.edns.options_size = edns.options_size;
    answer->response = &resolver->stored;
    answer->relay.is_opaque = false;
}

void filter_records(struct request *request, struct answer *answer)
{
    /* A secondary needs the signature of its SOA, and makes no use of the rest. */
    if (answer_is_for_policy(answer) && answer->response->rcode <= DNS_RCODE_MASK &&
        !(answer->response->is_signed && answer->response->type == DNS_TYPE_SOA) &&
        (!answer_is_built(answer, request) || answer->response->type == DNS_TYPE_ANY ||
         type_is_service_binding(answer->response->type)))
        filter(request, answer);
}
