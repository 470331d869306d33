/* Looks up a route's DNS64 prefixes and a name's A records, and matches made-up addresses to them.
 */
#include "dns64.h"

#include "cached.h"
#include "subquery.h"

#include "dnsweir/dns/rrset_write.h"

#include <stdlib.h>

enum { ADDRESSES_MAX = 32, IPV4_SIZE = 4, IPV6_SIZE = 16 };

/* It is never part of the embedded address (RFC 6052 section 2.2). */
enum { RESERVED_BYTE = 8 };

static const struct name ipv4only = {.size = sizeof "\10ipv4only\4arpa",
                                     .wire = "\10ipv4only\4arpa"};

struct addresses {
    size_t count;
    uint8_t bytes[ADDRESSES_MAX][IPV6_SIZE];
};

struct dns64 {
    struct lookup *lookup; /* NULL once that has ended */
    unsigned pending;      /* subqueries */
    bool is_awaited;
    uint32_t ttl; /* the least of all three sets */
    struct name name;
    struct addresses made_up;
    struct addresses of_ipv4only;
    struct addresses validated; /* IPv4 */
};

static void note(struct dns64 *dns64, struct addresses *addresses, const uint8_t *wire,
                 const struct record *record)
{
    size_t size = record->type == DNS_TYPE_A ? IPV4_SIZE : IPV6_SIZE;

    if (record->end - record->data != size || addresses->count == ADDRESSES_MAX)
        return;
    memcpy(addresses->bytes[addresses->count++], wire + record->data, size);
    dns64->ttl = (uint32_t)earlier(dns64->ttl, record->ttl);
}

static void take_answer(struct dns64 *dns64, const struct answer *answer)
{
    const struct message *response = answer->response;

    if (answer->kind != ANSWER_RELAYED || response->rcode != DNS_NOERROR ||
        !message_is_answer(response))
        return;
    bool is_ipv4 = response->type == DNS_TYPE_A;
    if (is_ipv4 && !(answer->relay.is_validated && (response->flags & DNS_FLAG_AD) != 0))
        return;

    struct reader in = message_records(response);
    for (unsigned i = 0; i < response->counts[DNS_ANSWER]; i++) {
        struct record record = record_read(&in);
        if (record.type == DNS_TYPE_CNAME)
            return;
        if (record.type == response->type)
            note(dns64, is_ipv4 ? &dns64->validated : &dns64->of_ipv4only, response->wire, &record);
    }
}

static void on_answer(struct request *request, struct answer *answer)
{
    struct dns64 *dns64 = request->context;

    request_finish(request);
    take_answer(dns64, answer);
    if (--dns64->pending > 0)
        return;
    if (dns64->lookup == NULL)
        free(dns64);
    else if (dns64->is_awaited)
        dns64->lookup->validation.handlers->resume(&dns64->lookup->validation);
}

static void ask(struct dns64 *dns64, const struct name *name, uint16_t type,
                const struct decision *decision)
{
    struct request request = dns64->lookup->request;
    struct answer answer;

    request.resume = on_answer;
    request.context = dns64;
    request.origin.channel = NULL;
    request.question = (struct question){.wire = name->wire, .type = type};
    request.aliases = (struct alias_chain){0};
    if (request.resolver->start_subquery(
            &request, &(struct subquery){name, type, .decision = decision}, &answer))
        dns64->pending++;
    else
        take_answer(dns64, &answer);
}

void dns64_start(struct lookup *lookup, struct rrset_view *view, const struct decision *decision)
{
    const struct rrset *set = rrset_view_find(view, DNS_ANSWER, &view->end, DNS_TYPE_AAAA);
    struct dns64 *dns64 = set != NULL ? malloc(sizeof *dns64) : NULL;

    assert(lookup->dns64 == NULL);
    if (dns64 == NULL)
        return;
    *dns64 = (struct dns64){.lookup = lookup, .ttl = set->ttl, .name = view->end};
    lookup->dns64 = dns64;

    struct rrset_cursor cursor = rrset_open(view, set, RRSET_RECORDS);
    for (struct record record; rrset_next(&cursor, &record);)
        note(dns64, &dns64->made_up, view->message->wire, &record);

    /* The subqueries have no channel to tell it. */
    request_destination(&lookup->request);
    /* ipv4only.arpa is unsigned by design (RFC 8880). */
    ask(dns64, &ipv4only, DNS_TYPE_AAAA,
        &(struct decision){.group = decision->group, .is_insecure = true});
    ask(dns64, &dns64->name, DNS_TYPE_A,
        &(struct decision){.group = decision->group, .sensitive = decision->sensitive});
}

bool dns64_applies(const struct dns64 *dns64, const struct rrset_view *view)
{
    return dns64 != NULL && view->message->rcode == DNS_NOERROR && !view->has_data &&
           !view->is_unfinished && name_equal(&view->end, &dns64->name);
}

bool dns64_waits(struct dns64 *dns64)
{
    dns64->is_awaited = dns64->pending > 0;
    return dns64->is_awaited;
}

/* True if `address` is `pattern` with `ipv4` put in behind a prefix of so many bytes. */
static bool embeds(const uint8_t *address, const uint8_t *pattern, size_t prefix_size,
                   const uint8_t *ipv4)
{
    uint8_t expected[IPV6_SIZE];

    memcpy(expected, pattern, sizeof expected);
    for (size_t i = 0, at = prefix_size; i < IPV4_SIZE; i++, at++) {
        at += at == RESERVED_BYTE;
        expected[at] = ipv4[i];
    }
    return memcmp(address, expected, sizeof expected) == 0;
}

/* `pattern` is an address of ipv4only.arpa. Where it has that name's IPv4 address, the prefix ends.
 */
static bool follows_pattern(const struct dns64 *dns64, const uint8_t *address,
                            const uint8_t *pattern)
{
    static const uint8_t prefix_sizes[] = {4, 5, 6, 7, 8, 12};
    static const uint8_t well_known[][IPV4_SIZE] = {{192, 0, 0, 170}, {192, 0, 0, 171}};

    for (const uint8_t *size = prefix_sizes; size < prefix_sizes + sizeof prefix_sizes; size++) {
        if (!embeds(pattern, pattern, *size, well_known[0]) &&
            !embeds(pattern, pattern, *size, well_known[1]))
            continue;
        for (size_t i = 0; i < dns64->validated.count; i++) {
            if (embeds(address, pattern, *size, dns64->validated.bytes[i]))
                return true;
        }
    }
    return false;
}

/* Nobody signs the prefix, so a forger could name a network of their own. The standard ones (RFC
 * 6052, RFC 8215) lead only to the local NAT64. */
static bool is_in_trusted_prefix(const struct dnssec_config *config, const uint8_t *bytes)
{
    static const struct prefix standard[] = {{AF_INET6, 96, {0, 0x64, 0xff, 0x9b}},
                                             {AF_INET6, 48, {0, 0x64, 0xff, 0x9b, 0, 1}}};
    union address address = address_from_bytes(AF_INET6, bytes, 0, 0);

    return prefixes_contain(standard, sizeof standard / sizeof *standard, &address) ||
           prefixes_contain(config->dns64_prefixes, config->dns64_prefix_count, &address);
}

static bool is_confirmed(const struct dns64 *dns64, const uint8_t *address)
{
    for (size_t i = 0; i < dns64->of_ipv4only.count; i++) {
        if (follows_pattern(dns64, address, dns64->of_ipv4only.bytes[i]))
            return true;
    }
    return false;
}

bool dns64_store(const struct dns64 *dns64, const struct rrset_view *view)
{
    const uint16_t flags = DNS_FLAG_QR | DNS_FLAG_RD | DNS_FLAG_RA;
    struct resolver *resolver = dns64->lookup->request.resolver;
    struct writer out = {.wire = resolver->reply, .capacity = sizeof resolver->reply};
    uint32_t ttl = (uint32_t)earlier(dns64->ttl, rrset_view_ttl(view));
    bool has_address = false;
    struct builder builder;
    struct message made;

    message_begin(&out, flags, &view->message->name, DNS_TYPE_AAAA);
    builder_init(&builder, &out, NULL);
    rrset_view_add_section(&builder, view, DNS_ANSWER);
    for (size_t i = 0; i < dns64->made_up.count; i++) {
        if (!is_in_trusted_prefix(&resolver->policy->dnssec, dns64->made_up.bytes[i]) ||
            !is_confirmed(dns64, dns64->made_up.bytes[i]))
            continue;
        has_address = true;
        builder_begin_record(&builder, DNS_ANSWER, dns64->name.wire, 0);
        write16(&out, DNS_TYPE_AAAA);
        write16(&out, DNS_CLASS_IN);
        write32(&out, ttl);
        write16(&out, IPV6_SIZE);
        write_bytes(&out, dns64->made_up.bytes[i], IPV6_SIZE);
    }
    if (!has_address || out.failed || !message_parse(&made, out.wire, out.size))
        return false;

    struct rrset_view *made_view = malloc(sizeof *made_view);
    bool is_stored =
        made_view != NULL && rrset_view_read(made_view, &made) &&
        cached_store(resolver, &dns64->lookup->forwarding.plan, made_view, flags, EDE_NONE);
    free(made_view);
    return is_stored;
}

void dns64_free(struct dns64 *dns64)
{
    if (dns64 != NULL && dns64->pending > 0)
        dns64->lookup = NULL;
    else
        free(dns64);
}

/* An expired answer counts too: an upstream rarely stops being one for DNS64. */
static bool has_prefix(struct resolver *resolver, uint64_t scope, unsigned kind)
{
    struct cache_key key = cache_key(resolver->cache, scope, &ipv4only, DNS_TYPE_AAAA, kind);
    struct cache_hit hit =
        cache_find(resolver->cache, &key, loop_now(resolver->loop), false, resolver->scratch);

    return hit.state != CACHE_MISS && hit.state != CACHE_FAILURE &&
           load16(resolver->scratch + HEADER_COUNTS) > 0;
}

bool dns64_is_known(struct resolver *resolver, const struct forwarding *forwarding)
{
    /* From dns64_start, or from a client that has looked for the prefix itself. */
    return has_prefix(resolver, scope_for(resolver, &forwarding->route, false), 0) ||
           has_prefix(resolver, forwarding->plan.scope, CACHED_VALIDATED);
}
