/* What the way in has found for a request, before it is shaped into a reply. */
#pragma once

#include "request.h"

enum stage_result {
    STAGE_NEXT,    /* the request goes on to the next stage */
    STAGE_DONE,    /* the stage has set the answer */
    STAGE_PENDING, /* a lookup has taken the request over, and will call its `resume` */
};

enum answer_kind {
    ANSWER_NONE,    /* the client gets no reply */
    ANSWER_OWN,     /* the proxy has written it: an error, or local records */
    ANSWER_RELAYED, /* an upstream's response, fresh or from the cache */
};

/* How a response is to be treated on its way out. */
struct relay_options {
    bool is_opaque;     /* it is signed or passes untouched, so only its ID may change */
    bool skips_policy;  /* it passes by a rule, or is no answer about a name */
    bool is_validated;  /* its AD is the proxy's own word */
    bool hides_ad;      /* from this client */
    bool strips_dnssec; /* records that the client did not ask for */
};

/* It borrows the resolver's buffers or the response, so it lasts only until the resolver takes up
 * another query. */
struct answer {
    enum answer_kind kind;
    enum edns_error error;

    /* For ANSWER_OWN: */
    struct writer own; /* header, question and records; `failed` if they do not fit the client */
    uint16_t rcode;
    const char *error_text; /* may be NULL */
    bool is_bogus;          /* validation has failed */

    /* For ANSWER_RELAYED: */
    const struct message *response;
    struct relay_options relay;
    bool has_more; /* a zone transfer's further messages follow */
};

/* Replaces `answer` with one that sends no reply. Returns STAGE_DONE, for a stage to return. */
static inline enum stage_result answer_nothing(struct answer *answer)
{
    *answer = (struct answer){.kind = ANSWER_NONE};
    return STAGE_DONE;
}

/* Replaces `answer` with `response`, which it borrows. `error` is an extended error to add, or
 * EDE_NONE. Returns STAGE_DONE. */
static inline enum stage_result answer_relay(struct answer *answer, const struct message *response,
                                             struct relay_options relay, enum edns_error error)
{
    *answer = (struct answer){
        .kind = ANSWER_RELAYED, .error = error, .response = response, .relay = relay};
    return STAGE_DONE;
}

/* Replaces `answer` with a NOERROR of the proxy's own, written to resolver.reply. It has `flags`
 * beside those that echo the query's. Records may then be added to `own`. Returns STAGE_DONE. */
enum stage_result answer_begin(struct answer *answer, const struct request *request,
                               uint16_t flags);

/* Replaces `answer` with one of the proxy's own that has no records. `text` explains the extended
 * `error`; it is borrowed, and may be NULL. Returns STAGE_DONE. */
enum stage_result answer_error(struct answer *answer, const struct request *request, uint16_t rcode,
                               enum edns_error error, const char *text);

/* True for a relayed answer that the policy may overrule. */
static inline bool answer_is_for_policy(const struct answer *answer)
{
    return answer->kind == ANSWER_RELAYED && !answer->relay.skips_policy;
}

/* True for a relayed answer that the proxy has written anew, fresh or from the cache. It has its
 * records in order, and none but those that answer its question. */
static inline bool answer_is_built(const struct answer *answer, const struct request *request)
{
    return answer->response == &request->resolver->stored;
}

/* Replaces `answer` with an empty one with TC, which sends the client to TCP. Returns
 * STAGE_DONE. */
static inline enum stage_result answer_truncated(struct answer *answer,
                                                 const struct request *request)
{
    return answer_begin(answer, request, DNS_FLAG_RA | DNS_FLAG_TC);
}
