/* Cache entries to and from messages: their flags, their lifetimes, and the marks of a stale
 * one. */
#include "cached.h"

#include "dnsweir/dns/rrset_write.h"

/* What message_parse would give for an answer of the proxy's own writing, but for
 * has_dnssec_records, which stays on the safe side. */
static void view_stored(struct message *answer, const uint8_t *wire, size_t size,
                        const struct message *query)
{
    memset(answer, 0, offsetof(struct message, name));
    answer->wire = wire;
    answer->size = answer->plain_end = answer->end = size;
    answer->id = load16(wire);
    answer->flags = load16(wire + HEADER_FLAGS);
    answer->rcode = answer->flags & DNS_RCODE_MASK;
    for (size_t section = 0; section < DNS_SECTIONS; section++)
        answer->counts[section] = load16(wire + HEADER_COUNTS + 2 * section);
    answer->type = query->type;
    answer->class = query->class;
    answer->question_size = query->question_size;
    answer->has_dnssec_records = true;
    memcpy(&answer->name, &query->name, offsetof(struct name, wire) + query->name.size);
}

/* RFC 2308 section 5. Only a denial of A counts, since some servers deny the whole name when they
 * merely lack a newer type (RFC 4074). Behind aliases, it holds only for what follows them. */
static struct cache_hit find_nxdomain(struct resolver *resolver, const struct cache_plan *plan,
                                      const struct message *query)
{
    struct cache_key key =
        cache_key(resolver->cache, plan->scope, &query->name, DNS_TYPE_A, plan->kind);
    uint64_t now = loop_now(resolver->loop);
    struct cache_hit hit = {.state = CACHE_MISS};

    if (cache_holds_nxdomain(resolver->cache, &key, now))
        hit = cache_find(resolver->cache, &key, now, false, resolver->scratch);
    if (hit.state != CACHE_FRESH || hit.rcode != DNS_NXDOMAIN ||
        (load16(resolver->scratch + HEADER_COUNTS) > 0 &&
         (!type_follows_aliases(query->type) || type_is_dnssec(query->type))))
        return (struct cache_hit){.state = CACHE_MISS};
    store16(resolver->scratch + DNS_HEADER_SIZE + query->name.size, query->type);
    return hit;
}

struct cache_hit cached_find(struct resolver *resolver, const struct cache_plan *plan,
                             const struct message *query)
{
    const struct cache_config *config = &resolver->policy->cache;

    if (!plan->is_cached)
        return (struct cache_hit){.state = CACHE_MISS};
    struct cache_key key = cache_plan_key(plan, resolver->cache, query);
    struct cache_hit hit = cache_find(resolver->cache, &key, loop_now(resolver->loop),
                                      config->prefetch, resolver->scratch);
    if (hit.state == CACHE_MISS && query->type != DNS_TYPE_A && query->type != DNS_TYPE_DS)
        hit = find_nxdomain(resolver, plan, query);
    if (hit.state == CACHE_MISS || hit.state == CACHE_FAILURE)
        return hit;
    if (hit.state == CACHE_STALE || hit.state == CACHE_STALE_HELD) {
        /* Its signatures may have run out. */
        store16(resolver->scratch + HEADER_FLAGS,
                load16(resolver->scratch + HEADER_FLAGS) & ~(size_t)DNS_FLAG_AD);
        hit.error = hit.rcode == DNS_NXDOMAIN ? EDE_STALE_NXDOMAIN : EDE_STALE;
        if (!config->serve_stale)
            hit.state = CACHE_MISS;
    }
    view_stored(&resolver->stored, resolver->scratch, hit.size, query);
    return hit;
}

static uint32_t lifetime_of(const struct policy *policy, const struct rrset_view *view,
                            uint16_t rcode)
{
    if (view->has_data ? rcode != DNS_NOERROR : view->soa == NULL)
        return 0;
    if (rcode == DNS_NXDOMAIN && (!policy_caches_nxdomain(policy, &view->message->name) ||
                                  (view->links > 0 && !policy_caches_nxdomain(policy, &view->end))))
        return 0;
    return rrset_view_ttl(view);
}

static void cap_denial(const struct resolver *resolver, struct rrset_view *view)
{
    uint64_t cap = resolver->policy->dnssec.max_negative_ttl;

    /* RFC 9077: a proof lives no longer than the SOA says. */
    if (view->soa != NULL)
        cap = earlier(cap, view->soa->ttl);
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->section == DNS_AUTHORITY && !view->has_data)
            set->ttl = (uint32_t)earlier(set->ttl, cap);
    }
}

static bool is_ordinary(const struct policy *policy, const struct rrset_view *view)
{
    for (size_t i = 1; i <= view->links; i++) {
        if (policy_knows_as_special(policy, i < view->links ? &view->chain[i]->owner : &view->end))
            return false;
    }
    return !view->is_unfinished;
}

/* Returns the size of what it wrote, or 0. */
static size_t write_and_keep(struct resolver *resolver, const struct cache_plan *plan,
                             struct rrset_view *view, uint16_t flags, enum edns_error error)
{
    const struct message *response = view->message;
    struct writer out = {.wire = resolver->scratch, .capacity = sizeof resolver->scratch};

    cap_denial(resolver, view);
    rrset_view_write(&out, view, flags);
    if (is_ordinary(resolver->policy, view))
        patch16(&out, 0, STORED_ID_ORDINARY);
    if (plan->is_cached) {
        struct cache_key key = cache_plan_key(plan, resolver->cache, response);
        cache_store(resolver->cache, &key, loop_now(resolver->loop), out.wire, out.size,
                    out.failed ? 0 : lifetime_of(resolver->policy, view, flags & DNS_RCODE_MASK),
                    error != EDE_NONE ? error : edns_filter_error(&response->edns));
    }
    return out.failed ? 0 : out.size;
}

bool cached_store(struct resolver *resolver, const struct cache_plan *plan, struct rrset_view *view,
                  uint16_t flags, enum edns_error error)
{
    const struct message *response = view->message;
    struct message *stored = &resolver->stored;
    size_t size = write_and_keep(resolver, plan, view, flags, error);

    if (size == 0)
        return false;
    view_stored(stored, resolver->scratch, size, response);
    stored->has_dnssec_records = response->has_dnssec_records;
    stored->edns.options = response->edns.options;
    stored->edns.options_size = response->edns.options_size;
    return true;
}

/* A referral would turn into a denial. So would records about the name that are not what was asked
 * for, and the client may know what to make of those. */
static bool is_plain_answer(struct rrset_view *view)
{
    const struct message *response = view->message;

    if (view->first != NULL || view->soa != NULL)
        return true;
    RRSET_VIEW_FOR_EACH (set, view) {
        if (set->section == DNS_ANSWER && name_equal(&response->name, &set->owner))
            return false;
    }
    return response->rcode == DNS_NXDOMAIN || (response->flags & (DNS_FLAG_AA | DNS_FLAG_RA)) != 0;
}

const struct message *cached_store_plain(struct resolver *resolver, const struct cache_plan *plan,
                                         const struct message *response)
{
    struct cache_plan as_answered = *plan;
    uint16_t flags = (uint16_t)(DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA |
                                (response->flags & (DNS_FLAG_AD | DNS_RCODE_MASK)) |
                                ((plan->kind & CACHED_WITH_CD) != 0 ? DNS_FLAG_CD : 0));

    if (!rrset_view_read(&resolver->view, response))
        return resolver->view.loops ? NULL : response;
    if (!is_plain_answer(&resolver->view))
        return response;
    as_answered.kind =
        (uint8_t)((plan->kind & CACHED_WITH_CD) | (response->edns.dnssec_ok ? CACHED_WITH_DO : 0));
    return cached_store(resolver, &as_answered, &resolver->view, flags, EDE_NONE)
               ? &resolver->stored
               : response;
}
