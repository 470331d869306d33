/* Aggressive use of NSEC and NSEC3: answers that no upstream gave, from proofs that one did. */
#include "cached.h"
#include "dns64.h"

#include "dnsweir/cache/nsec_index.h"
#include "dnsweir/dns/rrset_write.h"

/* Three ranges and an SOA, each of the largest size that is kept. */
enum { PROOF_SIZE_MAX = 16384 };

/* The zone is part of it, since a parent's proofs say nothing of its child's wildcards. */
static struct cache_key wildcard_key(const struct resolver *resolver, uint64_t scope,
                                     const struct name *wildcard, uint16_t type, size_t zone_size)
{
    return cache_key(resolver->cache, scope + zone_size, wildcard, type, CACHED_WILDCARD);
}

/* The answer with no pointer but to its question, so that it fits any name. */
static void keep_wildcard(struct resolver *resolver, uint64_t scope, struct rrset_view *view,
                          const struct verdict *verdict, uint16_t flags)
{
    struct writer out = {.wire = resolver->scratch, .capacity = sizeof resolver->scratch};
    const struct rrset *first = view->first;
    uint16_t type = view->message->type;
    struct name wildcard;

    if (type == DNS_TYPE_ANY || type == DNS_TYPE_DS || type == DNS_TYPE_NSEC ||
        (!view->has_data && view->soa == NULL))
        return;
    name_wildcard(&wildcard, &first->owner, verdict->encloser_labels);
    message_begin(&out, flags, &wildcard, type);
    for (enum dns_section section = DNS_ANSWER; section <= DNS_AUTHORITY; section++) {
        size_t count = section == DNS_ANSWER ? rrset_write(&out, view, first, true) : 0;
        RRSET_VIEW_FOR_EACH (set, view) {
            if (view->links > 0 && set != first && set->is_wanted && set->section == section)
                count += rrset_write(&out, view, set, false);
        }
        patch16(&out, HEADER_COUNTS + 2 * (size_t)section, count);
    }
    struct cache_key key =
        wildcard_key(resolver, scope, &wildcard, type, verdict->signers[first - view->sets]->size);
    cache_store(resolver->cache, &key, loop_now(resolver->loop), out.wire, out.size,
                out.failed ? 0 : rrset_view_ttl(view), EDE_NONE);
}

void synthesis_learn(struct resolver *resolver, uint64_t scope, struct rrset_view *view,
                     const struct verdict *verdict, uint16_t flags)
{
    const struct dnssec_config *config = &resolver->policy->dnssec;

    if (!config->aggressive_nsec && !config->aggressive_nsec3)
        return;
    RRSET_VIEW_FOR_EACH (set, view) {
        const struct name *signer = verdict->signers[set - view->sets];
        if (set->section != DNS_AUTHORITY || signer == NULL)
            continue;
        set->ttl = (uint32_t)earlier(set->ttl, config->max_negative_ttl);
        /* An alias's zone has proofs in the response too, but not its SOA. */
        if (view->soa != NULL && name_equal(signer, &view->soa->owner))
            set->ttl = (uint32_t)earlier(set->ttl, view->soa->ttl);
        nsec_index_add(cache_nsec_index(resolver->cache), scope, loop_now(resolver->loop), signer,
                       view, set);
    }
    if (verdict->is_from_wildcard)
        keep_wildcard(resolver, scope, view, verdict, flags);
}

/* Turns the wildcard's answer in `out` into one for the query. Returns its TTL, or 0. */
static uint32_t expand_wildcard(struct writer *out, struct resolver *resolver,
                                const struct nsec_query *query, const struct nsec_answer *proof)
{
    struct name wildcard;

    name_wildcard(&wildcard, query->name, proof->encloser_labels);
    struct cache_key key =
        wildcard_key(resolver, query->scope, &wildcard, query->type, proof->zone_size);
    struct cache_hit hit = cache_find(resolver->cache, &key, query->now, false, out->wire);
    size_t growth = (size_t)(query->name->size - wildcard.size);
    uint8_t *name = out->wire + DNS_HEADER_SIZE;

    if (hit.state != CACHE_FRESH || hit.size + growth > out->capacity)
        return 0;
    memmove(name + query->name->size, name + wildcard.size,
            hit.size - DNS_HEADER_SIZE - wildcard.size);
    memcpy(name, query->name->wire, query->name->size);
    out->size = hit.size + growth;
    return hit.ttl;
}

static void cap_ttls(struct writer *out, size_t from, uint32_t cap)
{
    for (struct reader in = {.wire = out->wire, .size = out->size, .at = from}; in.at < in.size;) {
        struct record record = record_read(&in);
        store32(out->wire + record.data - RECORD_TTL_BEFORE_DATA,
                (uint32_t)earlier(record.ttl, cap));
    }
}

/* An alias's chain may have the same proof already. All TTLs are alike by now. */
static void add_proof(struct writer *out, const struct writer *proof, unsigned record_count)
{
    uint8_t *count = out->wire + HEADER_COUNTS + 2 * (size_t)DNS_AUTHORITY;

    if (load16(count) > 0 && memmem(out->wire, out->size, proof->wire, proof->size) != NULL)
        return;
    store16(count, load16(count) + record_count);
    write_bytes(out, proof->wire, proof->size);
}

/* Proofs and wildcards are kept with their names spelled out, and in the upstream's order. */
static bool build(struct resolver *resolver)
{
    struct writer out = {.wire = resolver->reply, .capacity = sizeof resolver->reply};
    struct message *stored = &resolver->stored;

    if (!rrset_view_read(&resolver->view, stored))
        return false;
    rrset_view_write(&out, &resolver->view, stored->flags);
    return !out.failed &&
           message_parse(stored, memcpy(resolver->scratch, out.wire, out.size), out.size);
}

static bool may_synthesise(const struct dnssec_config *config, const struct cache_plan *plan,
                           const struct message *query)
{

    return config->validate && plan->is_cached && !plan->is_exempt &&
           query->type != DNS_TYPE_NSEC3 &&
           (plan->relay.is_validated ||
            zone_list_holds(&config->aggressive_ignores_cd, &query->name)) &&
           !zone_list_holds(&config->aggressive_except, &query->name);
}

/* Apart, since a hardened build touches each page of this frame, and most misses have no anchor. */
__attribute__((noinline)) static bool synthesise_under(const struct anchor *anchor,
                                                       struct request *request,
                                                       const struct forwarding *forwarding,
                                                       const struct message *query)
{
    struct resolver *resolver = request->resolver;
    const struct cache_plan *plan = &forwarding->plan;
    const struct dnssec_config *config = &resolver->policy->dnssec;
    const struct nsec_query question = {
        .scope = plan->relay.is_validated ? plan->scope
                                          : answer_scope_for(request, &forwarding->route, true),
        .now = loop_now(resolver->loop),
        .name = &query->name,
        .type = query->type,
        .anchor = &anchor->zone,
        .uses_nsec = config->aggressive_nsec,
        .uses_nsec3 = config->aggressive_nsec3};
    uint8_t records[PROOF_SIZE_MAX];
    struct writer proof = {.wire = records, .capacity = sizeof records};
    struct writer out = {.wire = resolver->scratch, .capacity = sizeof resolver->scratch};
    struct nsec_answer found =
        nsec_index_prove(cache_nsec_index(resolver->cache), &question, &proof);
    uint32_t ttl = (uint32_t)earlier(found.ttl, config->max_negative_ttl);

    /* The upstream would make an address up. */
    if (found.kind == PROOF_NO_DATA && query->type == DNS_TYPE_AAAA && plan->relay.is_validated &&
        dns64_is_known(resolver, forwarding))
        return false;
    if (found.kind == PROOF_NO_MATCH)
        ttl = (uint32_t)earlier(ttl, expand_wildcard(&out, resolver, &question, &found));
    else
        message_begin(&out,
                      DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA | DNS_FLAG_AD |
                          (found.kind == PROOF_NO_NAME ? DNS_NXDOMAIN : 0),
                      &query->name, query->type);
    if (found.kind == PROOF_NONE || ttl == 0 || proof.failed)
        return false;
    store16(out.wire + HEADER_FLAGS,
            (size_t)(load16(out.wire + HEADER_FLAGS) | (query->flags & DNS_FLAG_CD)));
    cap_ttls(&out, DNS_HEADER_SIZE + query->question_size, ttl);
    cap_ttls(&proof, 0, ttl);
    add_proof(&out, &proof, found.record_count);
    if (out.failed || !message_parse(&resolver->stored, out.wire, out.size) || !build(resolver))
        return false;

    stats_count(resolver->stats, COUNT_SYNTHESISED);
    return true;
}

bool synthesise(struct request *request, const struct forwarding *forwarding,
                const struct message *query)
{
    const struct dnssec_config *config = &request->resolver->policy->dnssec;
    const struct anchor *anchor = may_synthesise(config, &forwarding->plan, query)
                                      ? anchor_for(&config->anchors, &query->name)
                                      : NULL;

    return anchor != NULL && synthesise_under(anchor, request, forwarding, query);
}
