/* Keeps a request's aliases, and joins them to the answer for the name that they lead to. */
#include "aliases.h"

#include "dnsweir/dns/rrset_write.h"
#include "stages.h"

static unsigned omissions_for(const struct request *request)
{
    return OMIT_OPTIONAL | (request->question.dnssec_ok ? 0 : OMIT_DNSSEC);
}

/* The whole is authentic only if each part is. */
static uint16_t joint_flags(uint16_t chain_flags, const struct answer *next)
{
    bool is_authentic = next != NULL && !next->relay.hides_ad && !next->relay.is_opaque &&
                        (next->response->flags & DNS_FLAG_AD) != 0;

    return (uint16_t)(DNS_FLAG_RA |
                      (chain_flags & (DNS_FLAG_AA | (is_authentic ? DNS_FLAG_AD : 0))));
}

/* A request without aliases has an empty chain, which takes nothing from what follows. */
static void read_chain(const struct request *request, struct message *chain)
{
    static const uint8_t empty[DNS_HEADER_SIZE] = {[HEADER_FLAGS + 1] = DNS_FLAG_AD};

    if (request->aliases.wire != NULL)
        message_parse(chain, request->aliases.wire, request->aliases.size);
    else
        message_parse(chain, empty, sizeof empty);
}

static void begin(const struct request *request, struct answer *answer, struct builder *builder,
                  const struct message *chain, uint16_t flags, size_t capacity)
{
    answer_begin(answer, request, flags);
    answer->own.capacity = capacity;
    builder_init(builder, &answer->own, NULL);
    builder_add_section(builder, chain, DNS_ANSWER, omissions_for(request));
}

/* Those of wildcard aliases, unless the next part of the answer, which may be NULL, has them too.
 */
static void add_proofs(struct builder *builder, const struct message *chain,
                       struct rrset_view *next)
{
    struct reader in = message_section(chain, DNS_AUTHORITY);

    for (unsigned i = 0; i < chain->counts[DNS_AUTHORITY]; i++) {
        struct record record = record_reread(&in);
        if (next == NULL || !rrset_view_wants(next, DNS_AUTHORITY, in.wire, &record))
            builder_add(builder, DNS_AUTHORITY, in.wire, &record);
    }
}

/* The first name in the chain that an upstream answered for. False if there is none. */
static bool first_asked(const struct request *request, struct name *name)
{
    const struct alias_chain *aliases = &request->aliases;

    return aliases->asked_size > 0 &&
           name_from_wire(name, aliases->wire + aliases->size, aliases->asked_size, &(size_t){0});
}

/* `asked` counts only if the chain has no such name yet. It may be NULL. */
static bool keep(struct request *request, const struct writer *so_far, const struct name *asked)
{
    struct alias_chain *aliases = &request->aliases;
    uint8_t *room = request->resolver->chain;
    struct name earlier;

    if (so_far->failed || so_far->size > ALIASES_SIZE_MAX)
        return false;
    if (first_asked(request, &earlier))
        asked = &earlier;
    aliases->wire = memcpy(room, so_far->wire, so_far->size);
    aliases->size = (uint16_t)so_far->size;
    if (asked != NULL) {
        memcpy(room + so_far->size, asked->wire, asked->size);
        aliases->asked_size = asked->size;
    }
    return true;
}

void aliases_begin_check(struct response_check *check, struct request *request,
                         const struct answer *answer, struct name *asked)
{
    struct policy_query query =
        request_for_policy(request, first_asked(request, asked) ? asked : &answer->response->name);

    response_check_init(check, request->resolver->policy, &query, answer->response);
}

bool aliases_keep(struct request *request, const struct writer *so_far)
{
    return keep(request, so_far, NULL);
}

bool aliases_take(struct request *request, const struct answer *answer, const struct name *target)
{
    struct rrset_view *view = &request->resolver->view;
    struct builder builder;
    struct message chain;
    struct answer longer;

    if (!rrset_view_read(view, answer->response) || !rrset_view_cut(view, target))
        return false;
    read_chain(request, &chain);
    begin(request, &longer, &builder, &chain, joint_flags(chain.flags, answer), ALIASES_SIZE_MAX);
    rrset_view_add_section(&builder, view, DNS_ANSWER);
    add_proofs(&builder, &chain, view);
    rrset_view_add_section(&builder, view, DNS_AUTHORITY);
    return keep(request, &longer.own, &answer->response->name);
}

void aliases_begin_answer(const struct request *request, struct answer *answer,
                          struct builder *builder)
{
    struct message chain;

    read_chain(request, &chain);
    begin(request, answer, builder, &chain, joint_flags(chain.flags, NULL),
          request->reply.size_limit);
}

static void join(const struct request *request, struct answer *answer)
{
    const struct answer target = *answer;
    unsigned omitted = OMIT_OPTIONAL | (target.relay.strips_dnssec ? OMIT_DNSSEC : 0);
    struct builder builder;
    struct message chain;

    read_chain(request, &chain);
    begin(request, answer, &builder, &chain, joint_flags(chain.flags, &target),
          request->reply.size_limit);
    builder_add_section(&builder, target.response, DNS_ANSWER, omitted);
    builder_add_section(&builder, target.response, DNS_AUTHORITY, omitted);
    if (chain.counts[DNS_AUTHORITY] > 0 && request->question.dnssec_ok) {
        struct rrset_view *view = &request->resolver->view;
        add_proofs(&builder, &chain, rrset_view_read(view, target.response) ? view : NULL);
    }
    answer->rcode = target.response->rcode;
    answer->error =
        target.error != EDE_NONE ? target.error : edns_filter_error(&target.response->edns);
}

void join_aliases(const struct request *request, struct answer *answer)
{
    if (request->aliases.wire == NULL)
        return;
    if (answer->kind == ANSWER_RELAYED && message_is_answer(answer->response))
        join(request, answer);
    else if (answer->kind == ANSWER_RELAYED || answer->error == EDE_CACHED_ERROR)
        answer_error(answer, request, DNS_SERVFAIL, answer->error, NULL);
}
