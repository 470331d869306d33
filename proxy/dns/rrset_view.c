/* Groups a response's records into RRsets, follows its aliases, and writes the sets out again. */
#include "dnsweir/dns/rrset_view.h"

enum { NO_SET = UINT8_MAX };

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

static bool add_record(struct rrset_view *view, const struct record *record,
                       enum dns_section section, unsigned number)
{
    const uint8_t *wire = view->message->wire;
    bool is_signature = record->type == DNS_TYPE_RRSIG;
    uint16_t type = is_signature && record->end - record->data >= 2 ? load16(wire + record->data)
                                                                    : record->type;

    view->set_of[number] = NO_SET;
    if (record->class != view->message->class || type == DNS_TYPE_RRSIG ||
        (section == DNS_AUTHORITY && type != DNS_TYPE_SOA && !is_proof(type)))
        return true;
    struct rrset *set = set_for(view, record, type, section, number);
    if (set == NULL)
        return false;
    view->set_of[number] = (uint8_t)(set - view->sets);
    set->last = number;
    set->count += !is_signature;
    lower_ttl(set, record->ttl);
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
        if (++view->links > RRSET_VIEW_LINKS_MAX || !read_target(view, cname, &view->end))
            return false;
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
            name_within(&view->end, &set->owner))
            view->soa = set;
        set->is_wanted = is_proof(set->type) || set == view->soa;
    }
}

bool rrset_view_read(struct rrset_view *view, const struct message *response)
{
    struct reader in = message_records(response);
    unsigned number = 0;

    memset(view, 0, offsetof(struct rrset_view, end));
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
    else
        want_authority(view);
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

/* For the record that `out` ends with. */
static void patch_ttl(struct writer *out, size_t start, uint32_t ttl)
{
    if (!out->failed && name_skip(out->wire, out->size, &start))
        store32(out->wire + start + RECORD_FIXED_SIZE - RECORD_TTL_BEFORE_DATA, ttl);
}

void rrset_view_write(struct writer *out, const struct rrset_view *view, uint16_t flags)
{
    const struct message *message = view->message;
    struct reader in = message_records(message);
    size_t intact = in.at;
    /* No larger than needed, since a hardened build touches each page of a frame. */
    bool is_ttl[message->end];

    memset(is_ttl, false, sizeof is_ttl);
    message_begin(out, flags, &message->name, message->type);
    for (unsigned i = 0; i < (unsigned)message->counts[DNS_ANSWER] + message->counts[DNS_AUTHORITY];
         i++) {
        struct record record = record_read(&in);
        if (view->set_of[i] == NO_SET || !view->sets[view->set_of[i]].is_wanted)
            continue;
        const struct rrset *set = &view->sets[view->set_of[i]];
        size_t start = out->size;
        memset(is_ttl + record.data - RECORD_TTL_BEFORE_DATA, true, sizeof record.ttl);
        /* TTLs change, here and in the cache, and no name may change with them. */
        if (record_names_cross(message->wire, &record, is_ttl)) {
            record_copy(out, message->wire, &record, 0);
        } else if (record.start == intact) {
            write_bytes(out, message->wire + record.start, record.end - record.start);
            intact = record.end;
        } else {
            record_copy(out, message->wire, &record, intact);
        }
        message_count_record(out, set->section);
        if (record.ttl != set->ttl)
            patch_ttl(out, start, set->ttl);
    }
}

unsigned rrset_write(struct writer *out, const struct rrset_view *view, const struct rrset *set,
                     bool owned_by_question)
{
    struct rrset_cursor cursor = rrset_open(view, set, RRSET_RECORDS | RRSET_SIGNATURES);
    unsigned count = 0;

    for (struct record record; rrset_next(&cursor, &record); count++) {
        size_t start = out->size;
        if (owned_by_question)
            write16(out, DNS_POINTER | DNS_HEADER_SIZE);
        else
            write_bytes(out, set->owner.wire, set->owner.size);
        record_copy_rest(out, view->message->wire, &record, 0);
        patch_ttl(out, start, set->ttl);
    }
    return count;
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
