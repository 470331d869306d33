#include "request.h"

enum { POINTER = 0xc000 };

/* Special-use zones never change, so they take RFC 6303's TTL. A rule may be gone in a minute. */
enum { SPECIAL_USE_TTL = 10800, RULE_TTL = 60 };

struct local_answer {
    struct writer out;
    size_t zone; /* the offset of its name, inside the question */
    uint32_t ttl;
};

/* Returns the offset for patch_length. */
static size_t begin_record(struct local_answer *answer, enum dns_section section, size_t owner,
                           uint16_t type)
{
    message_count_record(&answer->out, section);
    write16(&answer->out, POINTER | owner);
    write16(&answer->out, type);
    write16(&answer->out, DNS_CLASS_IN);
    write32(&answer->out, answer->ttl);
    write16(&answer->out, 0);
    return answer->out.size - 2;
}

/* The contents are those of RFC 6303 section 3. */
static void add_soa(struct local_answer *answer, enum dns_section section)
{
    static const char mailbox[] = "\6nobody\7invalid";
    const uint32_t numbers[] = {1, 3600, 1200, 604800, answer->ttl};
    size_t length_at = begin_record(answer, section, answer->zone, DNS_TYPE_SOA);

    write16(&answer->out, POINTER | answer->zone);
    write_bytes(&answer->out, mailbox, sizeof mailbox);
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        write32(&answer->out, numbers[i]);
    patch_length(&answer->out, length_at);
}

static void add_answer(struct local_answer *answer, uint16_t type, const void *data, size_t size)
{
    size_t length_at = begin_record(answer, DNS_ANSWER, DNS_HEADER_SIZE, type);

    write_bytes(&answer->out, data, size);
    patch_length(&answer->out, length_at);
}

static bool asks_for(const struct request *request, uint16_t type)
{
    return (request->type == type || request->type == DNS_TYPE_ANY) &&
           (request->class == DNS_CLASS_IN || request->class == DNS_CLASS_ANY);
}

static void add_loopback(struct local_answer *answer, const struct request *request)
{
    static const uint8_t loopback[] = {127, 0, 0, 1};

    if (asks_for(request, DNS_TYPE_A))
        add_answer(answer, DNS_TYPE_A, loopback, sizeof loopback);
    if (asks_for(request, DNS_TYPE_AAAA))
        add_answer(answer, DNS_TYPE_AAAA, &in6addr_loopback, sizeof in6addr_loopback);
}

static void add_apex(struct local_answer *answer, const struct request *request)
{
    static const uint8_t own_name[] = {POINTER >> 8, DNS_HEADER_SIZE};

    if (asks_for(request, DNS_TYPE_SOA))
        add_soa(answer, DNS_ANSWER);
    if (asks_for(request, DNS_TYPE_NS))
        add_answer(answer, DNS_TYPE_NS, own_name, sizeof own_name);
}

void answer_locally(const struct request *request, const struct decision *decision)
{
    bool by_rule = decision->by == DECIDED_BY_RULE;
    uint16_t rcode = DNS_NOERROR;

    /* An UPDATE or NOTIFY would take an empty answer for success. */
    if (decision->action == ACTION_REFUSE || (request->flags & DNS_OPCODE_MASK) != 0) {
        reply_error(request, DNS_REFUSED, EDE_PROHIBITED);
        return;
    }
    struct local_answer answer = {
        .out = reply_begin(request, DNS_FLAG_AA | DNS_FLAG_RA),
        .zone = DNS_HEADER_SIZE + (size_t)decision->zone_offset,
        .ttl = by_rule ? RULE_TTL : SPECIAL_USE_TTL,
    };
    size_t empty_size = answer.out.size;

    if (decision->action == ACTION_LOOPBACK)
        add_loopback(&answer, request);
    else if (decision->action == ACTION_EMPTY_ZONE && decision->zone_offset == 0)
        add_apex(&answer, request);
    else if (decision->action != ACTION_NODATA)
        rcode = DNS_NXDOMAIN;
    /* The SOA is of class IN, and parsers reject it in a reply of another class. */
    if (answer.out.size == empty_size && request->class == DNS_CLASS_IN)
        add_soa(&answer, DNS_AUTHORITY);
    reply_finish(request, &answer.out, rcode, by_rule ? EDE_BLOCKED : EDE_NONE);
}
