/* Writes the wanted sets of a view, in the order in which stubs read them. */
#include "dnsweir/dns/rrset_write.h"

static void add_set(struct builder *builder, const struct rrset_view *view, const struct rrset *set)
{
    static const enum rrset_part parts[] = {RRSET_RECORDS, RRSET_SIGNATURES};

    for (size_t i = 0; i <= set->is_signed; i++) {
        struct rrset_cursor cursor = rrset_open(view, set, parts[i]);
        for (struct record record; rrset_next(&cursor, &record);) {
            record.ttl = set->ttl;
            builder_add(builder, set->section, view->message->wire, &record);
        }
    }
}

/* True if the set is one of the first `links` aliases, or the DNAME that made one. */
static bool is_in_chain(const struct rrset_view *view, const struct rrset *set, size_t links)
{
    for (size_t i = 0; i < links; i++) {
        if (view->chain[i] == set || view->chain[i]->dname == set)
            return true;
    }
    return false;
}

static void add_others(struct builder *builder, const struct rrset_view *view,
                       enum dns_section section, bool dnames)
{
    for (const struct rrset *set = view->sets; set < view->sets + view->set_count; set++) {
        if (set->is_wanted && set->section == section && set != view->soa &&
            (set->type == DNS_TYPE_DNAME) == dnames && !is_in_chain(view, set, view->links))
            add_set(builder, view, set);
    }
}

void rrset_view_add_section(struct builder *builder, const struct rrset_view *view,
                            enum dns_section section)
{
    for (size_t i = 0; section == DNS_ANSWER && i < view->links; i++) {
        const struct rrset *dname = view->chain[i]->dname;
        if (dname != NULL && !is_in_chain(view, dname, i))
            add_set(builder, view, dname);
        add_set(builder, view, view->chain[i]);
    }
    if (section == DNS_AUTHORITY && view->soa != NULL && view->soa->is_wanted)
        add_set(builder, view, view->soa);
    /* A CNAME that was asked for is no link, but it too follows its DNAME. */
    if (section == DNS_ANSWER)
        add_others(builder, view, section, true);
    add_others(builder, view, section, false);
}

void rrset_view_write(struct writer *out, const struct rrset_view *view, uint16_t flags)
{
    const struct message *message = view->message;
    struct builder builder;

    message_begin(out, flags, &message->name, message->type);
    builder_init(&builder, out, message->wire + DNS_HEADER_SIZE);
    rrset_view_add_section(&builder, view, DNS_ANSWER);
    if (message->counts[DNS_AUTHORITY] > 0)
        rrset_view_add_section(&builder, view, DNS_AUTHORITY);
}

unsigned rrset_write(struct writer *out, const struct rrset_view *view, const struct rrset *set,
                     bool owned_by_question)
{
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_RECORDS | RRSET_SIGNATURES);
    unsigned count = 0;

    for (struct record record; rrset_next(&cursor, &record); count++) {
        if (owned_by_question)
            write16(out, DNS_POINTER | DNS_HEADER_SIZE);
        else
            write_bytes(out, set->owner.wire, set->owner.size);
        size_t data_at = out->size + RECORD_FIXED_SIZE;
        record_spell_out_rest(out, view->message->wire, &record);
        if (!out->failed)
            store32(out->wire + data_at - RECORD_TTL_BEFORE_DATA, set->ttl);
    }
    return count;
}
