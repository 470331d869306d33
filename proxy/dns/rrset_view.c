/* Groups a response's records into RRsets, and follows its aliases. */
#include "dnsweir/dns/rrset_view.h"

enum { NO_SET = UINT8_MAX };

/* Duplicates are looked for only among so many records, which bounds the work. */
enum { DUPLICATE_REACH = 32 };

static bool is_proof(uint16_t type)
{
    return type == DNS_TYPE_NSEC || type == DNS_TYPE_NSEC3;
}

static void lower_ttl(struct rrset *set, uint32_t ttl)
{
    /* RFC 2181 section 8. */
    if (ttl > INT32_MAX)
        ttl = 0;
    if (ttl < set->ttl)
        set->ttl = ttl;
}

/* It builds the new set in the first free slot, which is the last if there is no room. */
static struct rrset *set_for(struct rrset_view *view, const struct record *record, uint16_t type,
                             enum dns_section section, unsigned number)
{
    struct rrset *fresh = &view->sets[view->set_count];

    name_from_wire(&fresh->owner, view->message->wire, record->end, &(size_t){record->start});
    for (size_t i = view->set_count; i > 0; i--) {
        struct rrset *set = &view->sets[i - 1];
        if (set->type != type || set->section != section || !name_equal(&set->owner, &fresh->owner))
            continue;
        /* At a zone cut, parent and child each have an NSEC, and each is signed on its own. */
        if (record->type == DNS_TYPE_NSEC && section == DNS_AUTHORITY && set->count > 0)
            break;
        return set;
    }
    memset(fresh, 0, offsetof(struct rrset, owner));
    fresh->type = type;
    fresh->section = section;
    fresh->ttl = TTL_CAP;
    fresh->start = record->start;
    fresh->first = number;
    return ++view->set_count < RRSET_VIEW_SETS_MAX ? fresh : NULL;
}

static bool have_same_data(const uint8_t *wire, const struct record *a, const struct record *b)
{
    struct reader in[2] = {{wire, a->end, a->data, false}, {wire, b->end, b->data, false}};
    unsigned names = record_seek_names(&in[0], a);
    struct name found[2];

    if (record_seek_names(&in[1], b) != names || in[0].at - a->data != in[1].at - b->data ||
        memcmp(wire + a->data, wire + b->data, in[0].at - a->data) != 0)
        return false;
    for (; names > 0; names--) {
        if (!name_from_wire(&found[0], wire, a->end, &in[0].at) ||
            !name_from_wire(&found[1], wire, b->end, &in[1].at) ||
            !name_equal(&found[0], &found[1]))
            return false;
    }
    return a->end - in[0].at == b->end - in[1].at &&
           memcmp(wire + in[0].at, wire + in[1].at, a->end - in[0].at) == 0;
}

/* RFC 2181 section 5. Addresses that differ in their last byte, as most do, are not compared. */
static bool is_duplicate(const struct rrset_view *view, struct rrset *set,
                         const struct record *record)
{
    const uint8_t *wire = view->message->wire;
    bool is_address = record->type == DNS_TYPE_A || record->type == DNS_TYPE_AAAA;
    uint64_t ending = UINT64_C(1) << (is_address ? wire[record->end - 1] % 64 : 0);
    bool may_be = (set->endings & ending) != 0 && set->last - set->first < DUPLICATE_REACH;

    set->endings |= ending;
    if (!may_be)
        return false;
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_RECORDS);
    for (struct record other; rrset_next(&cursor, &other);) {
        if (have_same_data(wire, &other, record))
            return true;
    }
    return false;
}

static bool add_record(struct rrset_view *view, const struct record *record,
                       enum dns_section section, unsigned number)
{
    const uint8_t *wire = view->message->wire;
    bool is_signature = record->type == DNS_TYPE_RRSIG;
    uint16_t type = record_set_type(wire, record);

    view->set_of[number] = NO_SET;
    if (record->class != view->message->class || type == DNS_TYPE_RRSIG ||
        (section == DNS_AUTHORITY && type != DNS_TYPE_SOA && !is_proof(type)))
        return true;
    struct rrset *set = set_for(view, record, type, section, number);
    if (set == NULL)
        return false;
    lower_ttl(set, record->ttl);
    if (!is_signature && is_duplicate(view, set, record))
        return true;
    view->set_of[number] = (uint8_t)(set - view->sets);
    set->last = number;
    set->count += !is_signature;
    set->is_signed |= is_signature;
    if (section == DNS_AUTHORITY && record->type == DNS_TYPE_SOA)
        lower_ttl(set, record_soa_minimum(wire, record));
    return true;
}

struct rrset *rrset_view_find(struct rrset_view *view, enum dns_section section,
                              const struct name *owner, uint16_t type)
{
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->type == type && set->section == section && set->count > 0 &&
            name_equal(&set->owner, owner))
            return set;
    }
    return NULL;
}

static void want(struct rrset_view *view, struct rrset *set)
{
    set->is_wanted = true;
    if (view->first == NULL)
        view->first = set;
}

static bool want_data(struct rrset_view *view)
{
    uint16_t type = view->message->type;

    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->section == DNS_ANSWER && set->count > 0 &&
            (set->type == type || type == DNS_TYPE_ANY) && name_equal(&set->owner, &view->end)) {
            want(view, set);
            view->has_data = true;
        }
    }
    return view->has_data;
}

static bool read_target(const struct rrset_view *view, const struct rrset *set, struct name *target)
{
    struct record record = rrset_first(view, set);
    return set->count == 1 && name_from_wire(target, view->message->wire, record.end, &record.data);
}

static struct rrset *dname_above(struct rrset_view *view, const struct name *name)
{
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->type == DNS_TYPE_DNAME && set->section == DNS_ANSWER && set->count > 0 &&
            set->owner.size < name->size && name_within(name, &set->owner))
            return set;
    }
    return NULL;
}

/* Nobody signs the CNAME that a server makes from a DNAME, so it must be exactly that. */
static bool tie_to_dname(struct rrset_view *view, struct rrset *cname)
{
    struct rrset *dname = dname_above(view, &cname->owner);
    struct name target;
    struct name replacement;

    if (dname == NULL)
        return true;
    size_t kept = (size_t)(cname->owner.size - dname->owner.size);
    dname->is_wanted = true;
    cname->dname = dname;
    return read_target(view, cname, &target) && read_target(view, dname, &replacement) &&
           target.size == kept + replacement.size &&
           memcmp(target.wire, cname->owner.wire, kept) == 0 &&
           memcmp(target.wire + kept, replacement.wire, replacement.size) == 0;
}

static bool follow_chain(struct rrset_view *view)
{
    for (;;) {
        struct rrset *cname = rrset_view_find(view, DNS_ANSWER, &view->end, DNS_TYPE_CNAME);
        if (cname != NULL && (cname->is_wanted || !tie_to_dname(view, cname)))
            return false;
        if (want_data(view) || cname == NULL)
            return true;
        want(view, cname);
        if (view->links == RRSET_VIEW_LINKS_MAX || !read_target(view, cname, &view->end))
            return false;
        view->chain[view->links++] = cname;
    }
}

/* RFC 6672 section 2.2. */
static void want_overflowing(struct rrset_view *view)
{
    struct rrset *dname = view->has_data ? NULL : dname_above(view, &view->end);
    struct name replacement;

    if (dname != NULL && read_target(view, dname, &replacement) &&
        view->end.size - dname->owner.size + replacement.size > DNS_NAME_MAX) {
        dname->is_wanted = true;
        view->overflowing = dname;
    }
}

static void want_authority(struct rrset_view *view)
{
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->section != DNS_AUTHORITY || set->count == 0)
            continue;
        if (set->type == DNS_TYPE_SOA && !view->has_data && view->soa == NULL &&
            view->message->rcode != DNS_YXDOMAIN && name_within(&view->end, &set->owner))
            view->soa = set;
        set->is_wanted = is_proof(set->type) || set == view->soa;
    }
}

bool rrset_view_read(struct rrset_view *view, const struct message *response)
{
    struct reader in = message_records(response);
    unsigned number = 0;

    memset(view, 0, offsetof(struct rrset_view, chain));
    view->message = response;
    name_ancestor(&view->end, &response->name, NAME_LABELS_MAX);
    for (enum dns_section section = DNS_ANSWER; section <= DNS_AUTHORITY; section++) {
        for (unsigned i = 0; i < response->counts[section]; i++) {
            struct record record = record_read(&in);
            if (!add_record(view, &record, section, number++))
                return false;
        }
    }
    if (!follow_chain(view))
        return false;
    if (response->rcode == DNS_YXDOMAIN)
        want_overflowing(view);
    want_authority(view);
    view->is_unfinished =
        view->links > 0 && !view->has_data && view->soa == NULL && response->rcode == DNS_NOERROR;
    return true;
}

bool rrset_is_from_wildcard(const struct rrset_view *view, const struct rrset *set)
{
    enum { LABELS_IN_SIGNATURE = 3 };
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_SIGNATURES);

    for (struct record record; rrset_next(&cursor, &record);) {
        if (record.end - record.data > LABELS_IN_SIGNATURE &&
            view->message->wire[record.data + LABELS_IN_SIGNATURE] < name_label_count(&set->owner))
            return true;
    }
    return false;
}

bool rrset_view_cut(struct rrset_view *view, const struct name *target)
{
    size_t links = 1;
    bool needs_proofs = false;

    while (links < view->links && !name_equal(&view->chain[links]->owner, target))
        links++;
    if (links > view->links || (links == view->links && !name_equal(&view->end, target)))
        return false;
    for (size_t i = 0; i < links; i++)
        needs_proofs |= rrset_is_from_wildcard(view, view->chain[i]);
    RRSET_VIEW_FOR_EACH (set, view)
        set->is_wanted &= needs_proofs && set->section == DNS_AUTHORITY && is_proof(set->type);
    for (size_t i = 0; i < links; i++) {
        view->chain[i]->is_wanted = true;
        if (view->chain[i]->dname != NULL)
            view->chain[i]->dname->is_wanted = true;
    }
    view->links = links;
    view->end = *target;
    view->soa = view->overflowing = NULL;
    view->has_data = false;
    view->is_unfinished = true;
    return true;
}

uint32_t rrset_view_ttl(const struct rrset_view *view)
{
    uint32_t ttl = TTL_CAP;

    for (size_t i = 0; i < view->set_count; i++) {
        if (view->sets[i].is_wanted && view->sets[i].ttl < ttl)
            ttl = view->sets[i].ttl;
    }
    return ttl;
}

struct rrset_cursor rrset_open(const struct rrset_view *view, const struct rrset *set,
                               unsigned parts)
{
    const struct message *message = view->message;
    return (struct rrset_cursor){view,
                                 set,
                                 parts,
                                 set->first,
                                 {.wire = message->wire, .size = message->size, .at = set->start}};
}

bool rrset_next(struct rrset_cursor *cursor, struct record *record)
{
    while (cursor->number <= cursor->set->last) {
        *record = record_read(&cursor->in);
        unsigned part = record->type == DNS_TYPE_RRSIG ? RRSET_SIGNATURES : RRSET_RECORDS;
        if (cursor->view->set_of[cursor->number++] == cursor->set - cursor->view->sets &&
            (cursor->parts & part) != 0)
            return true;
    }
    return false;
}

struct record rrset_first(const struct rrset_view *view, const struct rrset *set)
{
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_RECORDS);
    struct record record = {0};

    rrset_next(&cursor, &record);
    return record;
}
