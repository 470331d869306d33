/* Copies a response with one more CNAME at a time, until each DNAME of its chain has one. */
#include "dnsweir/dns/dname.h"

#include "dnsweir/dns/builder.h"

#include <stdlib.h>

static void add_cname(struct builder *builder, const struct name *owner, const struct rrset *dname,
                      const struct name *replacement)
{
    size_t kept = (size_t)(owner->size - dname->owner.size);

    builder_begin_record(builder, DNS_ANSWER, owner->wire, 0);
    write16(builder->out, DNS_TYPE_CNAME);
    write16(builder->out, DNS_CLASS_IN);
    write32(builder->out, dname->ttl);
    write16(builder->out, kept + replacement->size);
    write_bytes(builder->out, owner->wire, kept);
    write_bytes(builder->out, replacement->wire, replacement->size);
}

/* On success `message` describes the returned bytes. */
static uint8_t *add_next(struct message *message, struct rrset_view *view)
{
    struct name replacement;
    const struct rrset *dname =
        rrset_view_read(view, message) ? rrset_view_pending_dname(view, &replacement) : NULL;
    struct builder builder;
    struct message longer;

    if (dname == NULL || view->end.size - dname->owner.size + replacement.size > DNS_NAME_MAX)
        return NULL;
    struct writer out = {.wire = malloc(DNS_MESSAGE_MAX), .capacity = DNS_MESSAGE_MAX};
    if (out.wire == NULL)
        return NULL;
    builder_init_from(&builder, &out, message);
    builder_add_section(&builder, message, DNS_ANSWER, 0);
    add_cname(&builder, &view->end, dname, &replacement);
    builder_add_section(&builder, message, DNS_AUTHORITY, 0);
    if (out.failed || !message_parse(&longer, out.wire, out.size)) {
        free(out.wire);
        return NULL;
    }
    *message = longer;
    return out.wire;
}

uint8_t *dname_add_missing_cnames(struct message *completed, const struct message *response,
                                  struct rrset_view *view)
{
    uint8_t *wire = NULL;

    *completed = *response;
    /* It ends, since a view takes only so many links. */
    for (uint8_t *longer; (longer = add_next(completed, view)) != NULL; wire = longer)
        free(wire);
    completed->edns.dnssec_ok = response->edns.dnssec_ok;
    completed->edns.options = response->edns.options;
    completed->edns.options_size = response->edns.options_size;
    return wire;
}
