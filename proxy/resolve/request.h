/* A query on its path: who asked what, how the reply must look, and who is owed the answer.
 *
 * A request starts on the stack, open. It is closed in one of two ways: request_finish, after its
 * answer; or request_give_up, when a lookup has a copy that is open in its place. So each query has
 * one open request at a time, and its channel hears `done` exactly once. */
#pragma once

#include "dnsweir/resolve/resolver.h"

struct question {
    const uint8_t *wire; /* name, type and class, in the client's own letter case */
    uint16_t size;       /* 0 if the query had none that could be read */
    uint16_t type;
    uint16_t class;
    uint16_t flags; /* of the query's header */
    bool dnssec_ok; /* after the DO policy */
};

struct reply_options {
    uint16_t id;
    uint16_t size_limit;
    bool has_edns;
    bool is_padded;
    bool do_is_cleared; /* by the DO policy */
    enum log_queries log;
};

/* The aliases so far, the policy's or an upstream's, while the name that they lead to is looked up.
 * aliases.h works on it. */
struct alias_chain {
    const uint8_t *wire; /* a message, and then a name; NULL without aliases */
    uint16_t size;       /* of the message */
    uint8_t asked_size;  /* of the name, the first that an upstream answered for; 0 if none has */
    uint8_t links;       /* followed for this request so far, which bounds loops */
};

struct request;
struct answer;

/* Takes the answer that a request has waited for. It must close the request, unless more follow. */
typedef void request_resume(struct request *request, struct answer *answer);

struct request {
    struct resolver *resolver;
    request_resume *resume; /* NULL once it is closed */
    void *context;          /* for `resume` */

    struct origin origin; /* its channel is NULL unless it is a client's, and open */
    const struct protocol *protocol;
    bool may_be_intercepted;
    union address destination; /* see request_destination */
    uint64_t received_at;

    struct question question;
    struct reply_options reply;
    struct alias_chain aliases;
};

/* Opens the request for a client's query, which may be malformed. It copies `origin`, and borrows
 * the query's bytes. `resume` gets the answer if the request has to wait for it. */
void request_init(struct request *request, struct resolver *resolver, const struct origin *origin,
                  const struct message *query, request_resume *resume);

/* Applies the policy's DO action and its choice of log lines. */
void request_follow_decision(struct request *request, const struct decision *decision);

/* For a query that goes on untouched: its reply may be as large as the client itself allows. */
void request_allow_client_buffer(struct request *request, const struct message *query);

/* The address that the client asked, which points into the request. For an intercepted query the
 * first call asks the channel, so the request must then be open. */
const union address *request_destination(struct request *request);

/* The server that an intercepted query was on its way to; NULL if there is none, or it is this
 * host. */
const union address *original_server(struct request *request);

/* The name of the interface that the query came in by. Only if the policy needs interfaces. */
const char *request_interface(const struct request *request);

/* The request as the policy sees it, for this name. It points to both. */
struct policy_query request_for_policy(struct request *request, const struct name *name);

/* True until the request is finished or given up. */
static inline bool request_is_open(const struct request *request)
{
    return request->resume != NULL;
}

/* Tells the origin's channel that it is done with the query. */
static inline void channel_done(const struct origin *origin)
{
    if (origin->channel->done != NULL)
        origin->channel->done(origin);
}

/* Closes an open request without a call to its channel, since a copy stays open. */
static inline void request_give_up(struct request *request)
{
    assert(request_is_open(request));
    request->resume = NULL;
    request->origin.channel = NULL;
}

/* Closes an open request after its last answer, and calls its channel's `done`, if it has one. */
static inline void request_finish(struct request *request)
{
    assert(request_is_open(request));
    if (request->origin.channel != NULL)
        channel_done(&request->origin);
    request_give_up(request);
}
