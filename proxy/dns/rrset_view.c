/* Groups a response's records into RRsets, and follows its aliases. */
#include "dnsweir/dns/rrset_view.h"

enum { NO_SET = UINT8_MAX };

/* Duplicates stay once so many records of one response have been compared in search of them. */
enum { COMPARISONS_MAX = 16384 };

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

/* It covers the end of the data, or the first label of a name without the bit that tells a capital.
 */
static size_t hash_of(const uint8_t *wire, const struct record *record)
{
    struct reader data = {.wire = wire, .size = record->end, .at = record->data};
    uint32_t hash = (uint32_t)(record->end - record->data);

    if (type_is_address(record->type) || record_seek_names(&data, record) == 0) {
        hash += hash >= sizeof hash ? load32(wire + record->end - sizeof hash) : 0;
    } else {
        size_t at = data.at;
        while (wire[at] > DNS_LABEL_MAX)
            at = load16(wire + at) & ~(size_t)DNS_POINTER;
        hash = 0;
        for (size_t i = 1; i <= wire[at]; i++)
            hash = 31 * hash + (wire[at + i] | 0x20U);
    }
    return hash * 2654435761U >> 16;
}

/* The slot of an equal record of the set, or else the free one where it belongs. NULL once the
 * view has made all the comparisons that it may. */
static struct record_slot *find_slot(struct rrset_view *view, const struct rrset *set,
                                     const uint8_t *wire, const struct record *record)
{
    for (size_t i = hash_of(wire, record);; i++) {
        struct record_slot *slot = &view->slots[i & view->slot_mask];
        if (slot->start == 0)
            return slot;
        if (++view->comparisons > COMPARISONS_MAX)
            return NULL;
        struct record other =
            record_reread(&(struct reader){.wire = view->message->wire, .at = slot->start});
        if (view->sets + slot->set == set &&
            record_data_equal(view->message->wire, &other, wire, record))
            return slot;
    }
}

static bool set_holds(struct rrset_view *view, const struct rrset *set, const uint8_t *wire,
                      const struct record *record)
{
    const struct record_slot *slot = find_slot(view, set, wire, record);

    return slot != NULL && slot->start != 0;
}

static void clear_slots(struct rrset_view *view, size_t records)
{
    size_t count = 4;

    while (count < 2 * records && count < RRSET_VIEW_SLOTS_MAX)
        count *= 2;
    view->slot_mask = count - 1;
    memset(view->slots, 0, count * sizeof *view->slots);
}

/* It builds the new set in the first free slot, which is the last if there is no room. */
static struct rrset *set_for(struct rrset_view *view, const struct record *record, uint16_t type,
                             enum dns_section section, unsigned number)
{
    struct rrset *fresh = &view->sets[view->set_count];

    const uint8_t *wire = view->message->wire;
    uint16_t pointer = load16(wire + record->start);

    /* Most records continue the latest set, and have the same pointer as their owner. */
    if (view->set_count > 0 && fresh[-1].type == type && fresh[-1].section == section &&
        type != DNS_TYPE_NSEC && pointer >= DNS_POINTER &&
        pointer == load16(wire + fresh[-1].start))
        return fresh - 1;
    name_from_wire(&fresh->owner, wire, record->end, &(size_t){record->start});
    for (size_t i = view->set_count; i > 0; i--) {
        struct rrset *set = &view->sets[i - 1];
        if (set->type != type || set->section != section || !name_equal(&set->owner, &fresh->owner))
            continue;
        /* At a zone cut, parent and child each have an NSEC, and each is signed on its own. */
        if (record->type != DNS_TYPE_NSEC || section != DNS_AUTHORITY || set->count == 0 ||
            set_holds(view, set, wire, record))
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
    /* RFC 2181 section 5. */
    struct record_slot *slot = find_slot(view, set, wire, record);
    if (slot != NULL && slot->start != 0)
        return true;
    if (slot != NULL)
        *slot = (struct record_slot){(uint16_t)record->start, (uint8_t)(set - view->sets)};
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

bool rrset_view_wants(struct rrset_view *view, enum dns_section section, const uint8_t *wire,
                      const struct record *record)
{
    struct name owner;

    name_from_wire(&owner, wire, record->end, &(size_t){record->start});
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->is_wanted && set->section == section && name_equal(&set->owner, &owner) &&
            set_holds(view, set, wire, record))
            return true;
    }
    return false;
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
        view->loops = cname != NULL && cname->is_wanted;
        if (view->loops || (cname != NULL && !tie_to_dname(view, cname)))
            return false;
        if (want_data(view) || cname == NULL)
            return true;
        want(view, cname);
        if (view->links == RRSET_VIEW_LINKS_MAX || !read_target(view, cname, &view->end))
            return false;
        view->chain[view->links++] = cname;
    }
}

struct rrset *rrset_view_pending_dname(struct rrset_view *view, struct name *replacement)
{
    struct rrset *dname = view->has_data ? NULL : dname_above(view, &view->end);

    return dname != NULL && read_target(view, dname, replacement) ? dname : NULL;
}

/* RFC 6672 section 2.2. */
static void want_overflowing(struct rrset_view *view)
{
    struct name replacement;
    struct rrset *dname = rrset_view_pending_dname(view, &replacement);

    if (dname != NULL && view->end.size - dname->owner.size + replacement.size > DNS_NAME_MAX) {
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
    clear_slots(view, (size_t)response->counts[DNS_ANSWER] + response->counts[DNS_AUTHORITY]);
    name_ancestor(&view->end, &response->name, NAME_LABELS_MAX);
    for (enum dns_section section = DNS_ANSWER; section <= DNS_AUTHORITY; section++) {
        for (unsigned i = 0; i < response->counts[section]; i++) {
            struct record record = record_reread(&in);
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
        *record = record_reread(&cursor->in);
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
