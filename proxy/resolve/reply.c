/* The stage that fits every answer to its client. */
#include "stages.h"

#include "dnsweir/dns/builder.h"

static void write_opt(const struct request *request, struct writer *out, uint16_t rcode,
                      enum edns_error error, const char *error_text, const struct edns *upstream)
{
    const struct edns_config *config = &request->resolver->policy->edns;
    struct channel *channel = request->origin.channel;

    if (!request->reply.has_edns)
        return;
    size_t length_at = edns_begin(out, config->max_udp_size, rcode, request->question.dnssec_ok);
    if (upstream != NULL)
        edns_copy_options(out, upstream, config->passed);
    if (error != EDE_NONE)
        edns_write_error(out, error, error_text);
    if (request->protocol->carries_keepalive)
        edns_write_keepalive(out, channel->state_keepalive(channel));
    if (request->reply.is_padded)
        edns_write_padding(out, RESPONSE_PADDING_BLOCK);
    patch_length(out, length_at);
    message_count_record(out, DNS_ADDITIONAL);
}

/* Takes back what followed the first `size` bytes, and its failure. */
static void rewind_to(struct writer *out, size_t size)
{
    out->size = size;
    out->failed = false;
}

static struct reply finish(const struct request *request, const struct writer *out, uint16_t rcode)
{
    assert(!out->failed);
    store16(out->wire, request->reply.id);
    return (struct reply){out->wire, out->size, rcode};
}

/* Keeps no records at all, so no RRset is ever cut. This always fits 512 bytes. */
static struct reply shape_truncated(const struct request *request, uint16_t flags, uint16_t rcode)
{
    struct answer empty;

    answer_begin(&empty, request, flags | DNS_FLAG_TC);
    write_opt(request, &empty.own, rcode, EDE_NONE, NULL, NULL);
    return finish(request, &empty.own, rcode);
}

static struct reply shape_own(const struct request *request, struct answer *answer)
{
    struct writer *out = &answer->own;
    uint16_t flags = load16(out->wire + HEADER_FLAGS) | (answer->rcode & DNS_RCODE_MASK);

    store16(out->wire + HEADER_FLAGS, flags);
    if (out->failed)
        return shape_truncated(request, flags, answer->rcode);
    size_t plain_size = out->size;
    write_opt(request, out, answer->rcode, answer->error, answer->error_text, NULL);
    if (out->failed) {
        rewind_to(out, plain_size);
        write_opt(request, out, answer->rcode, EDE_NONE, NULL, NULL);
    }
    return out->failed ? shape_truncated(request, flags, answer->rcode)
                       : finish(request, out, answer->rcode);
}

static uint16_t flags_of(const struct request *request, const struct answer *answer)
{
    const struct message *response = answer->response;
    uint16_t flags = response->flags;

    /* The same error from the cache would have RA. */
    if (!answer->relay.skips_policy && !answer->relay.is_opaque && response->rcode != DNS_NOERROR &&
        (request->question.flags & DNS_FLAG_RD) != 0)
        flags |= DNS_FLAG_RA;
    return answer->relay.hides_ad ? flags & (uint16_t)~DNS_FLAG_AD : flags;
}

/* True if the records in `out` fit, with an OPT that has the upstream's options and the note. */
static bool ends_with_opt(const struct request *request, struct writer *out,
                          const struct answer *answer)
{
    if (!out->failed)
        write_opt(request, out, answer->response->rcode, answer->error, NULL,
                  &answer->response->edns);
    return !out->failed;
}

/* Tries ever shorter forms: the records compressed, then only those that are needed, then without
 * the options, which matter less than the records. */
static void write_shorter(const struct request *request, struct writer *out,
                          const struct answer *answer)
{
    const struct message *response = answer->response;
    unsigned omitted = answer->relay.strips_dnssec ? OMIT_DNSSEC : 0;

    rewind_to(out, 0);
    if (!request->protocol->truncates) {
        message_copy_plain(out, response, answer->relay.strips_dnssec);
    } else {
        message_rebuild(out, response, omitted);
        if (ends_with_opt(request, out, answer))
            return;
        rewind_to(out, 0);
        message_rebuild(out, response, omitted | OMIT_OPTIONAL);
    }
    size_t plain_size = out->size;
    if (out->failed || ends_with_opt(request, out, answer))
        return;
    rewind_to(out, plain_size);
    write_opt(request, out, response->rcode, EDE_NONE, NULL, NULL);
    /* The records fill the largest message there is, and TC would lead nowhere. */
    if (out->failed && !request->protocol->truncates)
        rewind_to(out, plain_size);
}

static void write_relayed(const struct request *request, struct writer *out,
                          const struct answer *answer)
{
    message_copy_plain(out, answer->response, answer->relay.strips_dnssec);
    if (!ends_with_opt(request, out, answer))
        write_shorter(request, out, answer);
    if (out->failed)
        return;
    store16(out->wire + HEADER_FLAGS, flags_of(request, answer));
    if (answer->response->question_size > 0)
        memcpy(out->wire + DNS_HEADER_SIZE, request->question.wire, request->question.size);
}

/* Keepalive is for one hop, so only a signature keeps it in an opaque response. */
static bool stays_untouched(const struct answer *answer)
{
    return answer->relay.is_opaque &&
           (answer->response->is_signed || answer->response->edns.keepalive == KEEPALIVE_ABSENT);
}

/* Turns a response that this client could not make sense of into an answer of the proxy's own. */
static void replace_unusable(const struct request *request, struct answer *answer)
{
    const struct message *response = answer->response;

    if (response->rcode > DNS_RCODE_MASK && !request->reply.has_edns) {
        answer_error(answer, request, DNS_SERVFAIL, EDE_NONE, NULL);
    } else if (response->question_size == 0 &&
               (response->rcode != DNS_NOERROR || (response->flags & DNS_FLAG_TC) != 0)) {
        /* Stubs ignore a reply that does not repeat their question. */
        answer_begin(answer, request,
                     DNS_FLAG_RA | (response->rcode == DNS_NOERROR ? DNS_FLAG_TC : 0));
        answer->rcode = response->rcode;
    }
}

struct reply shape_reply(const struct request *request, struct answer *answer)
{
    struct writer out = {.wire = request->resolver->reply, .capacity = request->reply.size_limit};

    assert(answer->kind != ANSWER_NONE);
    if (answer->kind == ANSWER_RELAYED && !stays_untouched(answer))
        replace_unusable(request, answer);
    if (answer->kind == ANSWER_OWN)
        return shape_own(request, answer);

    const struct message *response = answer->response;
    if (stays_untouched(answer))
        write_bytes(&out, response->wire, response->size);
    else
        write_relayed(request, &out, answer);
    return out.failed ? shape_truncated(request, flags_of(request, answer), response->rcode)
                      : finish(request, &out, response->rcode);
}
